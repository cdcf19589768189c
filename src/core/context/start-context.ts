import { ContextError } from '../../support/errors.js'
import { aTimeout, checkOptions } from '../../support/options.js'
import { DEFAULT_TIMEOUTS, type Timeouts } from '../../support/real-time.js'
import { definitionOf, labelOf, lineageOf, type Definition } from '../definition/definition.js'
import { contextBehind, type RunningContext } from '../state/running-context.js'
import {
  bindProcessWide,
  currentScope,
  failWaiters,
  hasAsyncScopes,
  layerIn,
  processWide,
} from '../state/scope.js'
import { contextOf, handleOf, type ApplicationContext } from './application-context.js'
import { closeWithOwnedParents } from './close.js'
import type { ContextDefinition } from './define-context.js'
import { launch } from './start.js'

/**
 * How `startContext` starts a context.
 *
 * @example
 * await startContext(shop, { startTimeout: 120_000 })
 */
export interface StartContextOptions {
  /**
   * A running context to be the child of, in place of starting the definition's parent.
   *
   * @example
   * const job = await startContext(shop, { parent: ContextHolder.current() })
   */
  readonly parent?: ApplicationContext
  /**
   * Milliseconds that the start of each context of the hierarchy may take. The default is 60 000.
   *
   * @example
   * await startContext(shop, { startTimeout: 120_000 })
   */
  readonly startTimeout?: number
  /**
   * Milliseconds that each close or destroy hook may take. The default is 5 000.
   *
   * @example
   * await startContext(shop, { closeTimeout: 30_000 })
   */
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
  const wanted = definitionOf('startContext', definition)
  checkOptions('startContext', options, {
    parent: [(value) => contextBehind(value) !== undefined, 'a running context'],
    startTimeout: aTimeout,
    closeTimeout: aTimeout,
  })
  const timeouts = {
    startTimeout: options.startTimeout ?? DEFAULT_TIMEOUTS.startTimeout,
    closeTimeout: options.closeTimeout ?? DEFAULT_TIMEOUTS.closeTimeout,
  }

  const context = options.parent
    ? await startChild(wanted, contextOf('startContext', options.parent), timeouts)
    : await startProcessWide(wanted, timeouts)
  return handleOf(context)
}

function startChild(
  definition: Definition,
  parent: RunningContext,
  timeouts: Timeouts,
): Promise<RunningContext> {
  parent.assertOpen()
  const declared = definition.parent
  if (declared && !parent.lineage.some((each) => each.definition.key === declared.key)) {
    throw new ContextError(
      `Context ${labelOf(definition)} declares the parent ${labelOf(declared)}, but was handed ${parent.label}. ` +
        'Hand it a context of that definition, or declare no parent.',
    )
  }
  const layer = layerIn(currentScope(), parent)
  return launch(definition, { parent, timeouts, kind: 'standalone', layer })
}

async function startProcessWide(
  definition: Definition,
  timeouts: Timeouts,
): Promise<RunningContext> {
  const before = processWide().context
  // With no async scopes, this is the only way for a bean to find its context after an await.
  const prepare = hasAsyncScopes ? undefined : bindProcessWide
  let context: RunningContext | undefined
  try {
    for (const each of lineageOf(definition)) {
      context = await launch(each, {
        parent: context,
        timeouts,
        kind: 'standalone',
        ownsParent: true,
        prepare,
      })
    }
  } catch (error) {
    // The start's failure is the one that the caller can act on.
    if (context) {
      await closeWithOwnedParents(context, 'because its child failed to start').catch(console.error)
    }
    if (!hasAsyncScopes) bindProcessWide(before)
    failWaiters(error)
    throw error
  }
  bindProcessWide(context)
  return context as RunningContext
}
