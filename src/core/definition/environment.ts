import { ContextError } from '../../support/errors.js'
import { handles } from '../../support/handles.js'

/** Each environment's properties, which a start adds to, and which any installed copy may inherit. */
const ownProperties = handles<Record<string, unknown>>('environment')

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

  /** It is public so that `@inject` and `container.get` take the class. Contexts make their own. */
  constructor(contents: { readonly madeByHarness: never }) {
    if (!(contents instanceof Contents)) {
      throw new ContextError(
        'An Environment cannot be made with `new`. Inject it, or read `context.environment`.',
      )
    }
    const { label, profiles, properties } = contents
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
  parent: Environment | undefined,
): Environment {
  const all = { ...(parent && ownProperties.get(parent)), ...properties }
  const contents = new Contents(label, [...(parent?.profiles ?? []), ...profiles], all)
  const environment = new Environment(contents as never)
  ownProperties.set(environment, all)
  return environment
}

/** Adds properties, in the place of those that have the same names. */
export function joinProperties(
  environment: Environment,
  properties: Record<string, unknown>,
): void {
  // Defined and not assigned, since a key may be `__proto__`.
  Object.defineProperties(
    ownProperties.get(environment),
    Object.getOwnPropertyDescriptors({ ...properties }),
  )
}
