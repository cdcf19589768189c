import { ContextError } from './errors.js'
import type { Recipe } from './recipe.js'

/**
 * A context's profiles and properties. A child's falls back on its parent's.
 *
 * @example
 * const mail = (environment: Environment) => (environment.profiles.has('test') ? fakeMail : smtp)
 */
export class Environment {
  /** The active profiles, with those of every parent. */
  readonly profiles: ReadonlySet<string>
  readonly #properties: Readonly<Record<string, unknown>>
  readonly #context: string

  /** Contexts make their own: inject it, or read `context.environment`. */
  private constructor(context: string, profiles: string[], properties: Record<string, unknown>) {
    this.#context = context
    this.profiles = new Set(profiles)
    this.#properties = properties
  }

  /** A property's value. A missing key without a fallback throws, naming it. */
  get<T = unknown>(key: string, fallback?: T): T {
    if (Object.hasOwn(this.#properties, key) && this.#properties[key] !== undefined) {
      return this.#properties[key] as T
    }
    if (arguments.length > 1) return fallback as T
    throw new ContextError(
      `Context ${this.#context} has no property "${key}". ` +
        'Add it to `properties`, or pass a fallback to environment.get.',
    )
  }
}

/** The environment of the last of these recipes, each of which is the parent of the next. */
export function createEnvironment(label: string, recipes: readonly Recipe[]): Environment {
  const profiles = recipes.flatMap((recipe) => recipe.profiles)
  const entries = recipes.flatMap((recipe) => [...recipe.properties])
  const properties = Object.fromEntries(entries.map(([name, { value }]) => [name, value]))
  return Reflect.construct(Environment, [label, profiles, properties]) as Environment
}
