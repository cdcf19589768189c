import type { Container, ContainerModule } from 'inversify'
import type { Id } from '../inversify/id.js'
import type { Environment } from './environment.js'
import type { Awaitable, ContextHooks } from './hooks.js'
import { identityOf, type Captured } from './key.js'

export type ModuleSource =
  ContainerModule | ((environment: Environment) => ContainerModule | undefined)
export type ContainerSource =
  Container | ((environment: Environment, parent?: Container) => Awaitable<Container>)
export type IdTest = (id: Id) => boolean

/** What a definition stands for. */
export interface Recipe {
  readonly name: string
  readonly source: string
  readonly modules: readonly ModuleSource[]
  readonly container: ContainerSource | undefined
  readonly parent: Recipe | undefined
  readonly profiles: readonly string[]
  readonly properties: ReadonlyMap<string, Captured>
  readonly lazy: boolean | IdTest
  readonly unmanaged: IdTest | undefined
  readonly perTest: readonly Id[] | IdTest
  readonly hooks: readonly ContextHooks[]
  /** Equal for recipes that share one context. */
  readonly key: string
}

export function keyOf(recipe: Omit<Recipe, 'key'>): string {
  const properties = [...recipe.properties].map(([name, { key }]) => identityOf(name) + key)
  return [
    recipe.modules.map(identityOf),
    recipe.profiles.map(identityOf).sort(),
    properties.sort(),
    [recipe.container, recipe.lazy, recipe.unmanaged].map(identityOf),
    recipe.hooks.map(identityOf),
    [recipe.parent?.key],
  ]
    .map((part) => `[${part.join()}]`)
    .join('')
}

/** How messages name a context: two of one name differ in their source lines. */
export function labelOf({ name, source }: Pick<Recipe, 'name' | 'source'>): string {
  return `"${name}" (${source})`
}

/** A recipe and its ancestors, the outermost first. */
export function lineageOf(recipe: Recipe): Recipe[] {
  return recipe.parent ? [...lineageOf(recipe.parent), recipe] : [recipe]
}
