import { ContextError } from '../support/errors.js'

class Contents {
  constructor(
    readonly label: string,
    readonly profiles: readonly string[],
    readonly properties: Readonly<Record<string, unknown>>,
  ) {}
}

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

  /** It is public so that `@inject` takes the class. Contexts make their own. */
  constructor(contents: never) {
    if (!((contents as unknown) instanceof Contents)) {
      throw new ContextError(
        'An Environment cannot be made with `new`. Inject it, or read `context.environment`.',
      )
    }
    const { label, profiles, properties } = contents as Contents
    this.#context = label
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
  return new Environment(new Contents(label, profiles, properties) as never)
}
