import { recipeOf, type ContextDefinition } from '../context/definition.js'
import type { Level } from '../context/level.js'
import { checkOptions, type Rule } from '../context/options.js'
import type { Recipe } from '../context/recipe.js'

/** When a context is closed, so that the next test gets a new one. */
export type Dirties = 'before-all' | 'before-each' | 'after-each' | 'after-all'

/** How a suite or a fixture uses its context. */
export interface TestContextOptions {
  /** Closes the context at these points. Its parent lives on. */
  readonly dirties?: Dirties
}

const MODES: readonly unknown[] = ['before-all', 'before-each', 'after-each', 'after-all']

export const aDirtiesMode: Rule = [(value) => MODES.includes(value), `one of ${MODES.join(', ')}`]

/** The context that a suite or a test asked for. */
export interface Declaration extends TestContextOptions {
  readonly recipe: Recipe
  /** A context that is running already, and that the cache has no say in. */
  readonly level?: Level
}

export function declare(
  caller: string,
  definition: ContextDefinition,
  options: TestContextOptions,
): Declaration {
  const recipe = recipeOf(caller, definition)
  checkOptions(caller, options, { dirties: aDirtiesMode })
  return { recipe, dirties: options.dirties }
}
