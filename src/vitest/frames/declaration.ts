import type { ContextDefinition } from '../../core/context/define-context.js'
import { definitionOf, type Definition } from '../../core/definition/definition.js'
import type { RunningContext } from '../../core/state/running-context.js'
import { checkOptions, type Rule } from '../../support/options.js'

/**
 * When a context is closed, so that the next test gets a new one.
 *
 * @example
 * const dirties: Dirties = 'after-all'
 */
export type Dirties = 'before-all' | 'before-each' | 'after-each' | 'after-all'

/**
 * How a suite or a fixture uses its context.
 *
 * @example
 * testContext(shop, { dirties: 'after-all' })
 */
export interface TestContextOptions {
  /**
   * Closes the context at these points. Its parent lives on.
   *
   * @example
   * testContext(shop, { dirties: 'after-each' })
   */
  readonly dirties?: Dirties
}

const MODES: readonly unknown[] = ['before-all', 'before-each', 'after-each', 'after-all']

export const aDirtiesMode: Rule = [(value) => MODES.includes(value), `one of ${MODES.join(', ')}`]

/** The context that a suite or a test asked for. */
export interface Declaration extends TestContextOptions {
  readonly definition: Definition
  /** A context that is running already, and that the cache has no say in. */
  readonly context?: RunningContext
}

export function declare(
  caller: string,
  handle: ContextDefinition,
  options: TestContextOptions,
): Declaration {
  const definition = definitionOf(caller, handle)
  checkOptions(caller, options, { dirties: aDirtiesMode })
  return { definition, dirties: options.dirties }
}
