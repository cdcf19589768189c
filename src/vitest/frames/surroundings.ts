import type { Layer } from '../../core/state/layer.js'
import { isInPlace } from '../../isolation/journal/stubs.js'
import { lifeCycle } from '../../isolation/life-cycle.js'
import { isSameList, ownValue } from '../../support/values.js'

/** A lazy bean may read what a test or a suite has stubbed, so one that is built under such a stub goes with its layer. */
export function claimStubbed(layer: Layer): void {
  const { context } = layer
  if (context.kind !== 'cached') return
  const isLazy = context.lineage.some(({ definition }) => definition.lazy)
  const stubs = (): unknown[] =>
    lifeCycle.journal.stubs.where((stub) => stub.owner.kind !== 'context' && isInPlace(stub))
  const before = { stubs: stubs(), assigned: isLazy ? assigned() : undefined }
  const hasChanged = (): boolean =>
    !isSameList(before.stubs, stubs()) || Boolean(before.assigned && differs(before.assigned))
  layer.claim(
    ({ lifetime, site }, owner) =>
      lifetime === 'singleton' && !site.isGuest && context.isWithin(owner) && hasChanged(),
  )
}

/** The variables, and the globals that have a value. Reading these for each test is worth it only with `lazy`. */
function assigned(): { variables: string; globals: Map<string, unknown> } {
  const names = Object.getOwnPropertyNames(globalThis)
  return {
    variables: JSON.stringify(process.env),
    globals: new Map(names.map((name) => [name, ownValue(globalThis, name)])),
  }
}

/** Some of Node's globals get their value at their first use. */
function differs({ variables, globals }: ReturnType<typeof assigned>): boolean {
  return (
    JSON.stringify(process.env) !== variables ||
    Object.getOwnPropertyNames(globalThis).length !== globals.size ||
    [...globals].some(
      ([name, value]) => value !== undefined && !Object.is(ownValue(globalThis, name), value),
    )
  )
}
