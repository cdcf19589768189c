import { ContextError } from '../support/errors.js'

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

export function createEnvironment(
  label: string,
  profiles: readonly string[],
  properties: Readonly<Record<string, unknown>>,
): Environment {
  return Reflect.construct(Environment, [label, profiles, properties]) as Environment
}
