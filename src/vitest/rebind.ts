import type { Container } from 'inversify'
import { announce } from '../core/beans/hooks.js'
import type { CacheStats } from '../core/cache/request.js'
import { handleOf, type ApplicationContext } from '../core/context/application-context.js'
import { closeContext } from '../core/context/close.js'
import type { ContextDefinition } from '../core/context/define-context.js'
import { setPaused } from '../core/context/pause.js'
import { borrow } from '../core/context/start.js'
import { definitionBehind, definitionOf } from '../core/definition/definition.js'
import { occupantOf } from '../core/state/containers.js'
import { contextBehind, type RunningContext } from '../core/state/running-context.js'
import { bindProcessWide, processWide } from '../core/state/scope.js'
import { isContainer, type AnyContainer } from '../inversify/container.js'
import { ContextError } from '../support/errors.js'
import { describe, refusal } from '../support/options.js'
import { fileRun } from './frames/file-run.js'
import type { Frame } from './frames/frame.js'
import { SuiteFrame } from './frames/suite-frame.js'
import { TestFrame } from './frames/test-frame.js'
import { workerCache } from './sharing/worker-cache.js'
import { callingFrame } from './install.js'
import { addMatchers } from './matchers.js'

/**
 * The cache alone: a context that is started once per worker. It rebinds nothing. The context is
 * leased until the calling test ends, or the file when no test is calling.
 *
 * @example
 * const context = await cachedContext(shop)
 */
export async function cachedContext(definition: ContextDefinition): Promise<ApplicationContext> {
  const wanted = definitionOf('cachedContext', definition)
  const run = fileRun('cachedContext')
  const frame = callingFrame()
  // A test that has dirtied its context keeps it to the end.
  const own = frame?.scope.context
  if (
    frame instanceof TestFrame &&
    own?.kind === 'cached' &&
    own.definition.key === wanted.key &&
    !own.closing
  ) {
    return handleOf(own)
  }
  const lease = await run.acquire(wanted, { visitor: run })
  run.lend(lease.context)
  const release = (): void => lease.release()
  if (frame instanceof TestFrame && !frame.ended) frame.onEnd(release)
  else run.cleanups.push(release)
  return handleOf(lease.context)
}

/**
 * Points the holder at a context, starting it through the cache if it is a definition. Resolves
 * to the function that undoes this, which Vitest calls after the test.
 *
 * @example
 * beforeEach(() => rebindHolder(shop))
 */
export async function rebindHolder(
  to: ContextDefinition | ApplicationContext | AnyContainer,
): Promise<() => Promise<void>> {
  const run = fileRun('rebindHolder')
  const definition = definitionBehind(to)
  let context = contextBehind(to) ?? occupantOf(to)
  if (!definition && !context && !isContainer(to)) {
    throw refusal('rebindHolder', describe(to), 'a definition, a context or a container')
  }
  const frame = callingFrame() ?? fileFrame()
  if (frame instanceof TestFrame && frame.test.concurrent) {
    throw new ContextError(
      `rebindHolder was called in the concurrent ${frame.label}, but there is one process-wide context for all. ` +
        'Use testContext, which gives each test its own.',
    )
  }
  if (frame.ended)
    throw new ContextError(`rebindHolder was called after ${frame.label} had ended. Await it.`)
  addMatchers(run.file)

  let closeBorrowed: (() => Promise<void>) | undefined
  if (!definition && !context) {
    const borrowed = (context = await borrow(to as Container, workerCache().cache.limits))
    closeBorrowed = frame.onEnd(() => closeContext(borrowed, 'at the end of its rebindHolder'))
  }
  context?.assertOpen()
  if (context) await resume(context)
  const unbind = await frame.bind(
    context ? { definition: context.definition, context } : { definition: definitionOf('', to) },
  )

  const outer = processWide().context
  const restore = frame.onEnd(() => {
    bindProcessWide(outer)
    if (outer && !outer.closing) announce(outer, undefined)
  })
  bindProcessWide(frame.scope.context)
  return async () => {
    // Begun in one turn, so that the holder is back even for a caller who does not wait.
    await Promise.all([restore(), unbind()])
    await closeBorrowed?.()
  }

  /** For a call that no test or hook of ours surrounds. */
  function fileFrame(): Frame {
    const made = new SuiteFrame(run, run.name, undefined, undefined)
    run.cleanups.push(() => void made.end())
    return made
  }
}

async function resume(context: RunningContext): Promise<void> {
  for (const each of context.lineage) {
    if (each.state === 'paused') await setPaused(each, false)
  }
}

/**
 * What this worker's cache has done so far.
 *
 * @example
 * expect(cacheStats().starts).toBe(1)
 */
export function cacheStats(): CacheStats {
  return workerCache().cache.stats
}
