import { labelOf } from '../../core/definition/definition.js'
import { groupBy, sumOf } from '../../support/collections.js'
import type { FileFacts } from '../../vitest/recording/facts.js'
import {
  counted,
  duration,
  type Advice,
  type ContextReport,
  type Reason,
  type Start,
} from './report.js'

/** What would have made a start needless. First uses, and other workers' in parallel, are not. */
const REMEDIES: Partial<Record<Reason, string>> = {
  evicted: 'Raise `maxContexts`',
  dirtied: 'Use an override, `perTest` or a reset in place of dirtying',
  closed: 'Leave cached contexts open',
  isolated: 'Let isolated files share a worker',
  stubs: 'Move stubs to a setup file, or into the tests that need them',
  reloaded: 'Move what is slow to start into a parent, in a module that imports little',
  container: 'Make the container in a factory, so that each context has its own',
}

const timeOf = (starts: readonly Start[]): number => Math.round(sumOf(starts, (start) => start.ms))

interface Loaded {
  readonly file: string
  readonly loadMs: number
  readonly facts: FileFacts
}

/** Less than this, in all or as a share of the run, is not worth a change of the config. */
const RELOAD_GAIN = { ms: 2000, share: 0.25 }
/** A few modules are slow only because Vite is warming up. */
const MIN_CACHED_MODULES = 100

/** For the files that use no context. One of them would still pay for the imports. */
function reloadAdvice(all: readonly Loaded[]): Advice[] {
  const files = all.filter(({ facts }) => facts.isolatedKind === 'no-context')
  const loadMs = sumOf(files, (each) => each.loadMs)
  const estimatedMs = Math.round(loadMs - loadMs / files.length)
  const totalMs = sumOf(all, ({ facts }) => facts.ended - facts.began)
  if (!(estimatedMs >= RELOAD_GAIN.ms && estimatedMs >= totalMs * RELOAD_GAIN.share)) return []
  const text =
    "Set `reload: 'every-file'` in the plugin. " +
    `${counted(files.length, 'file')} that use no context were isolated, and spent ${duration(loadMs)} loading.`
  return [{ text, estimatedMs }]
}

/** What Vite's transforms took in a run in which Vitest did not cache them. */
export interface Transforms {
  readonly modules: number
  readonly ms: number
}

/** The cache is not turned on for the user, since its keys leave out the tsconfig and how imports resolve. */
function cacheAdvice({ modules, ms }: Transforms, runMs: number): Advice[] {
  if (modules < MIN_CACHED_MODULES || ms < RELOAD_GAIN.ms || ms < runMs * RELOAD_GAIN.share)
    return []
  const text =
    "Set Vitest's `experimental.fsModuleCache`, and clear it with `vitest --clearCache` after an edit of the tsconfig. " +
    `Workers waited ${duration(ms)} for Vite to transform ${counted(modules, 'module')}.`
  // The workers go on meanwhile. In the benchmarks the cache saves about half of that time.
  return [{ text, estimatedMs: Math.round(ms / 2) }]
}

/** The changes that would save time, by the time that the starts which they avoid took. */
export function adviceFor(
  contexts: readonly ContextReport[],
  starts: readonly Start[],
  files: readonly Loaded[],
  transforms: Transforms,
): Advice[] {
  const repeats = [...groupBy(starts, ({ reason }) => reason).values()].flatMap((alike) => {
    const costliest = alike.reduce((most, start) => (start.ms > most.ms ? start : most))
    const remedy = REMEDIES[costliest.reason]
    const context = contexts[costliest.context - 1]
    // A file that mocks a module is meant to start its small contexts again.
    const isCheap = costliest.reason === 'reloaded' && timeOf(alike) < RELOAD_GAIN.ms
    if (!remedy || !context || isCheap) return []
    const example = `${labelOf(context)} in ${costliest.file}: ${costliest.detail}`
    return [
      {
        text: `${remedy}. That caused ${counted(alike.length, 'start')}, such as ${example}.`,
        estimatedMs: timeOf(alike),
      },
    ]
  })

  const lookalikes = contexts.filter(({ nearest }) => nearest?.accidental)
  const merges = [...groupBy(lookalikes, ({ nearest }) => `${nearest?.source}`).values()].flatMap(
    (alike) => {
      const [context] = alike
      if (!context?.nearest) return []
      const more = alike.length > 1 ? ` So do ${alike.length - 1} more.` : ''
      const text =
        `Define ${labelOf(context)} and ${labelOf(context.nearest)} once, in a shared module. ` +
        `They differ only in that ${context.nearest.differences.join(', and ')}.${more}`
      return [{ text, estimatedMs: Math.round(sumOf(alike, (each) => each.startMs)) }]
    },
  )
  const runMs = files.reduce((ms, { facts }) => Math.max(ms, facts.ended - facts.runBegan), 0)
  const caches = cacheAdvice(transforms, runMs)
  return [...reloadAdvice(files), ...repeats, ...merges, ...caches].sort(
    (a, b) => b.estimatedMs - a.estimatedMs,
  )
}
