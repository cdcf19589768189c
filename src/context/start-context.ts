import {
  closeWithOwnedParents,
  isContext,
  levelOf,
  type ApplicationContext,
} from './application-context.js'
import { DEFAULT_TIMEOUTS } from './deadline.js'
import { recipeOf, type ContextDefinition } from './definition.js'
import { ContextError } from './errors.js'
import type { Level } from './level.js'
import { aTimeout, checkOptions } from './options.js'
import { labelOf, lineageOf } from './recipe.js'
import { currentScope, layerIn } from './scope.js'
import { bindProcessWide, failWaiters, startLevel } from './start.js'
import { hasAsyncScopes, state } from './state.js'

/** How `startContext` starts a context. */
export interface StartContextOptions {
  /** A running context to be the child of, in place of starting the definition's parent. */
  readonly parent?: ApplicationContext
  /** Milliseconds that the start of each level may take. The default is 60 000. */
  readonly startTimeout?: number
  /** Milliseconds that each close or destroy hook may take. The default is 5 000. */
  readonly closeTimeout?: number
}

/**
 * Starts a context outside the cache, and makes it the holder's process-wide one. With a
 * `parent` it only starts: use `ContextHolder.run` to work in it. You close it.
 *
 * @example
 * await using context = await startContext(shop)
 */
export async function startContext(
  definition: ContextDefinition,
  options: StartContextOptions = {},
): Promise<ApplicationContext> {
  const recipe = recipeOf('startContext', definition)
  checkOptions('startContext', options, {
    parent: [isContext, 'a running context'],
    startTimeout: aTimeout,
    closeTimeout: aTimeout,
  })
  const timeouts = {
    startTimeout: options.startTimeout ?? DEFAULT_TIMEOUTS.startTimeout,
    closeTimeout: options.closeTimeout ?? DEFAULT_TIMEOUTS.closeTimeout,
  }

  if (options.parent) {
    const parent = levelOf('startContext', options.parent)
    parent.assertOpen()
    if (recipe.parent && !parent.lineage.some((level) => level.recipe.key === recipe.parent?.key)) {
      throw new ContextError(
        `Context ${labelOf(recipe)} declares the parent ${labelOf(recipe.parent)}, but was handed ${parent.label}. ` +
          'Hand it a context of that definition, or declare no parent.',
      )
    }
    const layer = layerIn(currentScope(), parent)
    return (await startLevel(recipe, { parent, timeouts, layer })).context
  }

  const before = state.processWide
  let level: Level | undefined
  const prepare = (starting: Level): void => {
    starting.ownsParent = true
    // With no async scopes, this is the only way for a bean to find its context after an await.
    if (!hasAsyncScopes) bindProcessWide(starting)
  }
  try {
    for (const each of lineageOf(recipe)) {
      level = await startLevel(each, { parent: level, timeouts, prepare })
    }
  } catch (error) {
    // The start's failure is the one that the caller can act on.
    if (level)
      await closeWithOwnedParents(level, 'because its child failed to start').catch(console.error)
    if (!hasAsyncScopes) bindProcessWide(before)
    failWaiters(error)
    throw error
  }
  bindProcessWide(level)
  return (level as Level).context
}
