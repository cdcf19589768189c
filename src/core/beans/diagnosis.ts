import { nameOf, type Id } from '../../inversify/common/id.js'
import { isUnboundError, originalCause } from '../../inversify/container.js'
import { ContextError, lines, messageOf } from '../../support/errors.js'
import { TimeoutError } from '../../support/real-time.js'
import type { RunningContext } from '../state/running-context.js'
import { describeChain, slotsOf, slotsWantedBy, type Slot } from '../state/slot.js'
import { store } from '../state/store.js'
import { chainOf } from './building.js'

/** Why a build failed, in the words of an error message. */
export interface Diagnosis {
  /** The bean whose own build failed. */
  readonly bean: string
  readonly details: (string | false | undefined)[]
  readonly cause: unknown
}

export function diagnose(asked: Slot, error: unknown): Diagnosis {
  const cause = originalCause(error)
  const [hung] = error instanceof TimeoutError ? store.buildsOf(asked) : []
  let chain = chainOf(error) ?? hung?.hungChain() ?? [asked]
  const last = chain.at(-1) ?? asked
  // Inversify plans a whole tree before it builds any of it, so the gap may be far below.
  const gap = isUnboundError(cause) ? findGap(last, new Set()) : undefined
  if (gap) chain = [...chain.slice(0, -1), ...gap.chain]
  return {
    bean: (chain.at(-1) ?? asked).name,
    details: [
      chain.length > 1 && `Wanted by: ${describeChain(withTransients(chain))}`,
      `Cause: ${messageOf(cause).replaceAll(/\n+/g, '\n    ')}`,
      gap && twinHint(last.context, gap.id),
    ],
    cause,
  }
}

/** Inversify says only "No bindings found" for a second copy of a bound class. */
export function explainLookup(context: RunningContext, id: Id, error: unknown): unknown {
  if (!isUnboundError(error) || chainOf(error)) return error
  const [slot] = slotsOf(context, id)
  const hint = twinHint(context, (slot && findGap(slot, new Set())?.id) ?? id)
  if (!hint) return error
  const what = `Context ${context.label} cannot provide ${nameOf(id)}.`
  return new ContextError(lines(what, hint), { cause: error })
}

export function twinHint(context: RunningContext, id: Id): string | undefined {
  if (typeof id !== 'function' || !id.name || slotsOf(context, id).length > 0) return undefined
  const bound = context.lineage.flatMap(({ driver }) => driver.ids())
  if (!bound.some((other) => typeof other === 'function' && other.name === id.name))
    return undefined
  return (
    `Another class named ${id.name} is bound, so there may be two copies of one class. ` +
    'Import it by one path (not from both src and dist), and do not reset modules under a cached context.'
  )
}

/** Builds are recorded, but not every transient that lies between two of them. */
function withTransients(chain: readonly Slot[]): Slot[] {
  return chain.flatMap((slot, index) => {
    const paths = new Map([[slot, [slot]]])
    for (const [last, path] of paths) {
      for (const next of slotsWantedBy(last)) {
        if (next === chain[index + 1]) return path
        if (next.binding.lifetime === 'transient' && !paths.has(next))
          paths.set(next, [...path, next])
      }
    }
    return [slot]
  })
}

function findGap(slot: Slot, seen: Set<Slot>): { chain: Slot[]; id: Id } | undefined {
  if (store.find(slot, undefined) || seen.has(slot)) return undefined
  seen.add(slot)
  for (const { id, optional } of slot.binding.wants()) {
    const slots = slotsOf(slot.context, id)
    if (slots.length === 0 && !optional) return { chain: [slot], id }
    for (const next of slots) {
      const gap = findGap(next, seen)
      if (gap) return { chain: [slot, ...gap.chain], id: gap.id }
    }
  }
  return undefined
}
