import type { Container } from 'inversify'
import type { CacheStats } from '../cache/context-cache.js'
import type { ApplicationContext } from '../context/application-context.js'
import { recipeOf, type ContextDefinition } from '../context/definition.js'
import { ContextError } from '../context/errors.js'
import type { Level } from '../context/level.js'
import { announce, setPaused } from '../context/lifecycle.js'
import { describe, refusal } from '../context/options.js'
import { bindProcessWide, borrow } from '../context/start.js'
import { state } from '../context/state.js'
import { closeLevel } from '../context/teardown.js'
import { isContainer } from '../inversify/container.js'
import { fileRun } from './file-run.js'
import type { Frame } from './frame.js'
import { callingFrame } from './install.js'
import { addMatchers } from './matchers.js'
import { SuiteFrame } from './suite-frame.js'
import { TestFrame } from './test-frame.js'
import { workerCache } from './worker-cache.js'

/**
 * The cache alone: a context that is started once per worker. It rebinds nothing. The context is
 * leased until the calling test ends, or the file when no test is calling.
 */
export async function cachedContext(definition: ContextDefinition): Promise<ApplicationContext> {
  const recipe = recipeOf('cachedContext', definition)
  const run = fileRun('cachedContext')
  const frame = callingFrame()
  // A test that has dirtied its context keeps it to the end.
  const own = frame?.scope.level
  if (
    frame instanceof TestFrame &&
    own?.isCached &&
    own.recipe.key === recipe.key &&
    !own.closing
  ) {
    return own.context
  }
  const lease = await run.acquire(recipe, { visitor: run })
  const release = (): void => lease.release()
  if (frame instanceof TestFrame && !frame.ended) frame.onEnd(release)
  else run.cleanups.push(release)
  return lease.level.context
}

/**
 * Points the holder at a context, starting it through the cache if it is a definition. Resolves
 * to the function that undoes this, which Vitest calls after the test.
 *
 * @example
 * beforeEach(() => rebindHolder(shop))
 */
export async function rebindHolder(
  to: ContextDefinition | ApplicationContext | Container,
): Promise<() => Promise<void>> {
  const run = fileRun('rebindHolder')
  const recipe = state.recipes.get(to)
  let level = state.levels.get(to) ?? state.containers.get(to)
  if (!recipe && !level && !isContainer(to)) {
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
  if (run.wrapped.size === 0) addMatchers()

  let closeBorrowed: (() => Promise<void>) | undefined
  if (!recipe && !level) {
    const borrowed = (level = await borrow(to as Container, workerCache().cache.limits))
    closeBorrowed = frame.onEnd(() => closeLevel(borrowed, 'at the end of its rebindHolder'))
  }
  level?.assertOpen()
  if (level) await resume(level)
  const unbind = await frame.bind(
    level ? { recipe: level.recipe, level } : { recipe: recipeOf('', to) },
  )

  const outer = state.processWide
  const restore = frame.onEnd(() => {
    bindProcessWide(outer)
    if (outer && !outer.closing) announce(outer, undefined)
  })
  bindProcessWide(frame.scope.level)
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

async function resume(level: Level): Promise<void> {
  for (const each of level.lineage) {
    if (each.state === 'paused') await setPaused(each, false)
  }
}

/** What this worker's cache has done so far. */
export function cacheStats(): CacheStats {
  return workerCache().cache.stats
}
