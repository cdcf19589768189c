import type { Container } from 'inversify'
import type { Id } from '../../inversify/common/id.js'
import type { AnyContainer, AnyModule } from '../../inversify/container.js'
import { processGlobal } from '../../support/globals.js'
import { handles } from '../../support/handles.js'
import { describe, refusal, type Rule } from '../../support/options.js'
import type { Awaitable } from '../../support/values.js'
import { createEnvironment, type Environment } from './environment.js'
import { identityOf, type Captured } from './key.js'

export type ModuleSource = AnyModule | ((environment: Environment) => AnyModule | undefined)
export type ContainerSource =
  AnyContainer | ((environment: Environment, parent?: Container) => Awaitable<AnyContainer>)
export type IdTest = (id: Id) => boolean

/** An immutable description of a context: what a user's `ContextDefinition` stands for. */
export interface Definition {
  readonly name: string
  readonly source: string
  readonly modules: readonly ModuleSource[]
  readonly container: ContainerSource | undefined
  readonly parent: Definition | undefined
  readonly profiles: readonly string[]
  readonly properties: ReadonlyMap<string, Captured>
  readonly lazy: boolean | IdTest
  readonly unmanaged: IdTest | undefined
  readonly perTest: readonly Id[] | IdTest
  readonly hooks: readonly object[]
  readonly mocks: readonly Id[]
  readonly autoMock: boolean
  readonly keepWarm: boolean
  /** The ids of beans, and the namespaces of modules. */
  readonly shared: readonly (Id | object)[]
  /** Equal for definitions that share one context. */
  readonly key: string
}

const definitions = handles<Definition>('definition')
const listeners = processGlobal('definitions', (): ((definition: Definition) => void)[] => [])

/** Completes a definition with its key, and makes `handle` stand for it. */
export function registerDefinition(handle: object, parts: Omit<Definition, 'key'>): void {
  const definition = { ...parts, key: keyOf(parts) }
  definitions.set(handle, definition)
  for (const listener of listeners) listener(definition)
}

export function onDefinition(listener: (definition: Definition) => void): void {
  listeners.push(listener)
}

export function definitionBehind(handle: unknown): Definition | undefined {
  return definitions.get(handle as object)
}

export const aDefinition: Rule = [
  (value) => definitionBehind(value) !== undefined,
  'a definition from defineContext',
]

export function definitionOf(caller: string, handle: unknown): Definition {
  const definition = definitionBehind(handle)
  if (!definition) throw refusal(caller, describe(handle), aDefinition[1])
  return definition
}

function keyOf(definition: Omit<Definition, 'key'>): string {
  const properties = [...definition.properties].map(([name, { key }]) => identityOf(name) + key)
  return [
    definition.modules.map(identityOf),
    definition.profiles.map(identityOf).sort(),
    properties.sort(),
    [definition.container, definition.lazy, definition.unmanaged].map(identityOf),
    definition.hooks.map(identityOf),
    [...definition.mocks.map(identityOf).sort(), definition.autoMock],
    [definition.parent?.key],
  ]
    .map((part) => `[${part.join()}]`)
    .join('')
}

/** How messages name a context: two of one name differ in their source lines. */
export function labelOf({ name, source }: Pick<Definition, 'name' | 'source'>): string {
  return `"${name}" (${source})`
}

/** A definition and its ancestors, the outermost first. */
export function lineageOf(definition: Definition): Definition[] {
  return definition.parent ? [...lineageOf(definition.parent), definition] : [definition]
}

/** The environment of a context of this definition, on top of its parent's. */
export function environmentOf(definition: Definition, parent?: Environment): Environment {
  const entries = [...definition.properties].map(([name, { value }]) => [name, value] as const)
  return createEnvironment(
    labelOf(definition),
    definition.profiles,
    Object.fromEntries(entries),
    parent,
  )
}
