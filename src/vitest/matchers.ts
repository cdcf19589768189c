import { expect } from 'vitest'
import type { ApplicationContext } from '../context/application-context.js'
import type { ContextDefinition } from '../context/definition.js'
import type { Level } from '../context/level.js'
import { describe, refusal } from '../context/options.js'
import { belongsTo, originsOf } from '../context/origins.js'
import { labelOf, lineageOf, type Recipe } from '../context/recipe.js'
import { activeLevel } from '../context/scope.js'
import { state } from '../context/state.js'

declare module 'vitest' {
  interface Matchers {
    /** Passes if this context, or one of this definition, is the active one. */
    toBeActiveContext(): void
    /** Passes if this context, one of its layers or one of its ancestors provided the bean. */
    toBelongToContext(context: ContextDefinition | ApplicationContext): void
  }
}

interface Target {
  readonly recipe: Recipe
  /** Missing when a definition was given, which any equal one's context satisfies. */
  readonly level: Level | undefined
}

interface Verdict {
  readonly pass: boolean
  message(): string
}

function targetOf(matcher: string, value: unknown): Target {
  const level = state.levels.get(value as object)
  const recipe = level?.recipe ?? state.recipes.get(value as object)
  if (!recipe) throw refusal(matcher, describe(value), 'a definition or a context')
  return { recipe, level }
}

function describeLevel(level: Level): string {
  return level.state === 'closed' ? `${level.label}, closed ${level.closedBy}` : level.label
}

function toBeActiveContext(received: unknown): Verdict {
  const { recipe, level } = targetOf('toBeActiveContext', received)
  const active = activeLevel()
  const isEqual = active?.recipe.key === recipe.key
  const pass = active?.state !== 'closed' && (level ? active === level : isEqual)
  let actual = active ? `the active one is ${describeLevel(active)}` : 'no context is active'
  if (isEqual && level && level !== active) actual += ', from another start of that definition'
  return {
    pass,
    message: () =>
      `expected context ${labelOf(recipe)} ${pass ? 'not ' : ''}to be active, but ${actual}`,
  }
}

function toBelongToContext(received: unknown, expected: unknown): Verdict {
  const { recipe, level } = targetOf('toBelongToContext', expected)
  const bean = state.liveReferences.get(received as object)?.() ?? received
  if (Object(bean) !== bean)
    throw refusal('toBelongToContext', describe(bean), 'a bean that is an object')
  const owners = [...new Set(originsOf(bean).map(({ slot }) => slot.level))]
  const keys = lineageOf(recipe).map(({ key }) => key)
  const pass = level
    ? belongsTo(bean, level)
    : owners.some((owner) => owner.state !== 'closed' && keys.includes(owner.recipe.key))
  const name = originsOf(bean)[0]?.slot.name ?? 'the object'
  const actual =
    owners.length > 0
      ? `it belongs to ${owners.map(describeLevel).join(' and ')}`
      : 'no context provided it'
  return {
    pass,
    message: () =>
      `expected ${name} ${pass ? 'not ' : ''}to belong to context ${labelOf(recipe)}, but ${actual}`,
  }
}

export function addMatchers(): void {
  expect.extend({ toBeActiveContext, toBelongToContext })
}
