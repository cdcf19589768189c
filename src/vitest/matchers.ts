import { expect } from 'vitest'
import {
  belongsTo,
  MAX_TRACED_TRANSIENTS,
  originsOf,
  traceLatestTransients,
} from '../core/beans/origins.js'
import type { ApplicationContext } from '../core/context/application-context.js'
import type { ContextDefinition } from '../core/context/define-context.js'
import { definitionBehind, labelOf, lineageOf } from '../core/definition/definition.js'
import type { Definition } from '../core/definition/definition.js'
import { contextBehind, type RunningContext } from '../core/state/running-context.js'
import { activeContext } from '../core/state/scope.js'
import { liveReferences } from '../support/handles.js'
import { describe, refusal } from '../support/options.js'

declare module 'vitest' {
  interface Matchers {
    /** Passes if this context, or one of this definition, is the active one. */
    toBeActiveContext(): void
    /** Passes if this context, one of its layers or one of its ancestors provided the bean. */
    toBelongToContext(context: ContextDefinition | ApplicationContext): void
  }
}

interface Target {
  readonly definition: Definition
  /** Missing when a definition was given, which any equal one's context satisfies. */
  readonly context: RunningContext | undefined
}

interface Verdict {
  readonly pass: boolean
  message(): string
}

function targetOf(matcher: string, value: unknown): Target {
  const context = contextBehind(value)
  const definition = context?.definition ?? definitionBehind(value)
  if (!definition) throw refusal(matcher, describe(value), 'a definition or a context')
  return { definition, context }
}

function describeContext(context: RunningContext): string {
  return context.state === 'closed' ? `${context.label}, closed ${context.closedBy}` : context.label
}

function toBeActiveContext(received: unknown): Verdict {
  const { definition, context } = targetOf('toBeActiveContext', received)
  const active = activeContext()
  const isEqual = active?.definition.key === definition.key
  const pass = active?.state !== 'closed' && (context ? active === context : isEqual)
  let actual = active ? `the active one is ${describeContext(active)}` : 'no context is active'
  if (isEqual && context && context !== active) actual += ', from another start of that definition'
  return {
    pass,
    message: () =>
      `expected context ${labelOf(definition)} ${pass ? 'not ' : ''}to be active, but ${actual}`,
  }
}

function toBelongToContext(received: unknown, expected: unknown): Verdict {
  const { definition, context } = targetOf('toBelongToContext', expected)
  const bean = liveReferences.get(received as object)?.() ?? received
  if (Object(bean) !== bean)
    throw refusal('toBelongToContext', describe(bean), 'a bean that is an object')
  const untraced = traceLatestTransients()
    ? `, unless it is a transient that came after the first ${MAX_TRACED_TRANSIENTS} of its binding in this test`
    : ''
  const owners = [...new Set(originsOf(bean).map(({ slot }) => slot.context))]
  const keys = lineageOf(definition).map(({ key }) => key)
  const pass = context
    ? belongsTo(bean, context)
    : owners.some((owner) => owner.state !== 'closed' && keys.includes(owner.definition.key))
  const name = originsOf(bean)[0]?.slot.name ?? 'the object'
  const actual =
    owners.length > 0
      ? `it belongs to ${owners.map(describeContext).join(' and ')}`
      : `no context provided it${untraced}`
  return {
    pass,
    message: () =>
      `expected ${name} ${pass ? 'not ' : ''}to belong to context ${labelOf(definition)}, but ${actual}`,
  }
}

const served = new WeakSet<object>()

/** Once for each file. */
export function addMatchers(file: object): void {
  if (served.has(file)) return
  served.add(file)
  expect.extend({ toBeActiveContext, toBelongToContext })
}
