import type { Container } from 'inversify'
import { isId, type Id } from '../../inversify/common/id.js'
import { isContainer, isModule } from '../../inversify/container.js'
import type { AnyContainer, AnyModule } from '../../inversify/container.js'
import {
  aBoolean,
  checkOptions,
  isFunction,
  isRecord,
  isString,
  listOf,
  refusal,
  type Rule,
} from '../../support/options.js'
import { callerOf } from '../../support/source.js'
import type { Awaitable } from '../../support/values.js'
import { hasHook, LISTED_HOOK_NAMES } from '../beans/hooks.js'
import {
  aDefinition,
  definitionBehind,
  definitionOf,
  registerDefinition,
  type Definition,
} from '../definition/definition.js'
import type { Environment } from '../definition/environment.js'
import { capture } from '../definition/key.js'
import type { ContextHooks } from './context-hooks.js'

/**
 * What a context is made of.
 *
 * @example
 * const options: ContextOptions = { name: 'shop', modules: [shopModule] }
 */
export interface ContextOptions {
  /**
   * A label for messages and reports. It is not part of the key.
   *
   * @example
   * defineContext({ name: 'shop', modules: [shopModule] })
   */
  readonly name?: string
  /**
   * Loaded one at a time, in order. A function chooses a module, or none, from the environment.
   *
   * @example
   * defineContext({
   *   modules: [shopModule, ({ profiles }) => (profiles.has('test') ? fakeMail : undefined)],
   * })
   */
  readonly modules?: readonly (AnyModule | ((environment: Environment) => AnyModule | undefined))[]
  /**
   * The application's own container, or a factory for it. `modules` load on top. A factory is called
   * with the environment and the parent's container, so wrap one that has optional parameters of
   * its own: `() => createContainer()`.
   *
   * @example
   * defineContext({ container })
   * defineContext({ container: () => createContainer() })
   */
  readonly container?:
    AnyContainer | ((environment: Environment, parent?: Container) => Awaitable<AnyContainer>)
  /**
   * A context whose beans this one sees. Its children share it.
   *
   * @example
   * defineContext({ parent: database, modules: [shopModule] })
   */
  readonly parent?: ContextDefinition
  /**
   * Names that modules and beans can test for, in `environment.profiles`.
   *
   * @example
   * shop.with({ profiles: ['test'] })
   */
  readonly profiles?: readonly string[]
  /**
   * Values for `environment.get`. Plain data counts by value, anything else by identity.
   *
   * @example
   * shop.with({ properties: { currency: 'EUR' } })
   */
  readonly properties?: Readonly<Record<string, unknown>>
  /**
   * Which singletons wait for their first use. By default all are built at start.
   *
   * @example
   * defineContext({ container, lazy: (id) => id === Mailer })
   */
  readonly lazy?: boolean | ((id: Id) => boolean)
  /**
   * Beans whose destroy hooks the context leaves alone.
   *
   * @example
   * defineContext({ container, unmanaged: (id) => id === 'pool' })
   */
  readonly unmanaged?: (id: Id) => boolean
  /**
   * Beans that each test gets anew, with their dependants. It is not part of the key.
   *
   * @example
   * defineContext({ modules: [shopModule], perTest: [Basket] })
   */
  readonly perTest?: readonly Id[] | ((id: Id) => boolean)
  /**
   * Objects that hear of the context's life, before any bean does.
   *
   * @example
   * shop.with({ hooks: [{ onContextClose: () => console.log('closed') }] })
   */
  readonly hooks?: readonly ContextHooks[]
  /**
   * Beans that are mocks from the start, and are never built for real, bound or not. Tests only.
   *
   * @example
   * defineContext({ modules: [shopModule], mocks: [Mailer] })
   */
  readonly mocks?: readonly Id[]
  /**
   * Has each required dependency that nothing binds be such a mock. Tests only.
   *
   * @example
   * defineContext({ modules: [shopModule], autoMock: true })
   */
  readonly autoMock?: boolean
  /**
   * With false, the context and its modules are new for each test file. That is the remedy for state which
   * the harness cannot see. It is not part of the key, and the default is true.
   *
   * @example
   * shop.with({ keepWarm: false })
   */
  readonly keepWarm?: boolean
  /**
   * Beans, by their ids, and modules, by their namespaces, whose state may pass from one test file to the
   * next. Any other that a file changes is made anew. It is not part of the key.
   *
   * @example
   * defineContext({ modules: [shopModule], shared: [PriceCache, logging] })
   */
  readonly shared?: readonly (Id | object)[]
}

/**
 * An immutable description of a context. Equal definitions share one context.
 *
 * @example
 * export const shop: ContextDefinition = defineContext({ modules: [shopModule] })
 */
export interface ContextDefinition {
  /** @deprecated This `container` function would get the `Environment` as its first argument. Wrap it. */
  with<Factory extends ContextOptions['container']>(
    options: { readonly container: Factory } & WithForeignParameter<Factory>,
  ): ContextDefinition
  /**
   * A new definition, in which lists append, properties merge and the rest replace.
   *
   * @example
   * const airport = shop.with({ name: 'airport', properties: { tax: 0 } })
   */
  with(options: ContextOptions): ContextDefinition
}

/** A package in CommonJS comes with a `default`, and no mark of a namespace. */
const isNamespace = (value: unknown): boolean =>
  isRecord(value) &&
  (Reflect.get(value as object, Symbol.toStringTag) === 'Module' || 'default' in (value as object))

const RULES: Record<keyof ContextOptions, Rule> = {
  name: [isString, 'a string'],
  modules: [
    listOf((value) => isModule(value) || isFunction(value)),
    'a list of container modules, or of functions that return one',
  ],
  container: [
    (value) => isContainer(value) || isFunction(value),
    'a container, or a function that returns one',
  ],
  parent: aDefinition,
  profiles: [listOf(isString), 'a list of strings'],
  properties: [isRecord, 'an object'],
  lazy: [(value) => typeof value === 'boolean' || isFunction(value), 'true, false or a function'],
  unmanaged: [isFunction, 'a function that takes an id'],
  perTest: [(value) => isFunction(value) || listOf(isId)(value), 'a list of ids, or a function'],
  mocks: [listOf(isId), 'a list of ids'],
  autoMock: aBoolean,
  keepWarm: aBoolean,
  shared: [
    listOf((value) => isId(value) || isNamespace(value)),
    "a list of ids, and of namespaces as from `import * as logging from './logging'`",
  ],
  hooks: [
    listOf((value) => LISTED_HOOK_NAMES.some((name) => hasHook(value, name))),
    `a list of objects that have one of ${LISTED_HOOK_NAMES.join(', ')}`,
  ],
}

/** Whether a parameter's type says nothing of the environment. Only `unknown` says that it is not used. */
export type IsForeign<Parameter> = 0 extends 1 & Parameter
  ? true
  : unknown extends Parameter
    ? false
    : keyof Environment extends keyof NonNullable<Parameter>
      ? string extends keyof NonNullable<Parameter>
        ? true
        : false
      : [keyof NonNullable<Parameter> & keyof Environment] extends [never]
        ? true
        : false

/** The options, if their `container` has an optional first parameter of another type. Otherwise `never`. */
export type WithForeignParameter<Factory> = Factory extends (first?: infer First) => unknown
  ? IsForeign<First> extends true
    ? ContextOptions
    : never
  : never

/**
 * @deprecated This `container` function would get the `Environment` as its first argument, which is
 * not what it takes. Wrap it: `container: () => createContainer()`.
 */
export function defineContext<Factory extends ContextOptions['container']>(
  options: { readonly container: Factory } & WithForeignParameter<Factory>,
): ContextDefinition
/**
 * Describes a context, and starts nothing.
 *
 * @example
 * const database = defineContext({ name: 'database', modules: [postgres] })
 * const shop = defineContext({ name: 'shop', parent: database, modules: [orders, mail] })
 */
export function defineContext(options: ContextOptions): ContextDefinition
export function defineContext(options: ContextOptions): ContextDefinition {
  return define('defineContext', undefined, options, callerOf(defineContext))
}

function define(
  caller: string,
  base: Definition | undefined,
  options: ContextOptions,
  source: string,
): ContextDefinition {
  checkOptions(caller, options, RULES)
  // Left to pass, these would quietly start a context with half of the application missing.
  for (const key of ['parent', 'container'] as const) {
    if (key in options && options[key] === undefined) {
      throw refusal(caller, `undefined for "${key}"`, `${RULES[key][1]}, or leave the option out`)
    }
  }
  const properties = Object.entries(options.properties ?? {})
  const parts: Omit<Definition, 'key'> = {
    name: options.name ?? base?.name ?? 'context',
    source,
    modules: append(base?.modules, options.modules),
    container: options.container ?? base?.container,
    parent: options.parent ? definitionOf(caller, options.parent) : base?.parent,
    profiles: append(base?.profiles, options.profiles),
    properties: new Map([
      ...(base?.properties ?? []),
      ...properties.map(([name, value]) => [name, capture(value)] as const),
    ]),
    lazy: options.lazy ?? base?.lazy ?? false,
    unmanaged: options.unmanaged ?? base?.unmanaged,
    perTest: mergePerTest(base?.perTest ?? [], options.perTest),
    hooks: append(base?.hooks, options.hooks),
    mocks: append(base?.mocks, options.mocks),
    autoMock: options.autoMock ?? base?.autoMock ?? false,
    keepWarm: options.keepWarm ?? base?.keepWarm ?? true,
    shared: append(base?.shared, options.shared),
  }
  const extend = (more: ContextOptions): ContextDefinition =>
    define('definition.with', definitionBehind(handle), more, callerOf(extend))
  const handle = Object.freeze({ with: extend })
  registerDefinition(handle, parts)
  return handle
}

function append<T>(base: readonly T[] = [], more: readonly T[] = []): T[] {
  return [...new Set([...base, ...more])]
}

function mergePerTest(
  base: Definition['perTest'],
  more: Definition['perTest'] = [],
): Definition['perTest'] {
  if (typeof more === 'function') return more
  if (typeof base === 'function') return more.length > 0 ? [...more] : base
  return append(base, more)
}
