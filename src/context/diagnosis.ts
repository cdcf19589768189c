import { isUnboundError, originalCause } from '../inversify/container.js'
import { nameOf, type Id } from '../inversify/id.js'
import { describeChain } from './bean.js'
import { chainOf } from './build.js'
import { TimeoutError } from './deadline.js'
import { ContextError, lines, messageOf } from './errors.js'
import type { Level } from './level.js'
import type { Slot } from './slot.js'

/** Why a build failed, in the words of an error message. */
export interface Diagnosis {
  /** The bean whose own build failed. */
  readonly bean: string
  readonly details: (string | false | undefined)[]
  readonly cause: unknown
}

export function diagnose(asked: Slot, error: unknown): Diagnosis {
  const cause = originalCause(error)
  let chain = chainOf(error) ?? (error instanceof TimeoutError ? hungChain(asked) : [asked])
  const last = chain.at(-1) ?? asked
  // Inversify plans a whole tree before it builds any of it, so the gap may be far below.
  const gap = isUnboundError(cause) ? findGap(last, new Set()) : undefined
  if (gap) chain = [...chain.slice(0, -1), ...gap.chain]
  return {
    bean: (chain.at(-1) ?? asked).name,
    details: [
      chain.length > 1 && `Wanted by: ${describeChain(chain)}`,
      `Cause: ${messageOf(cause).replaceAll(/\n+/g, '\n    ')}`,
      gap && twinHint(last.level, gap.id),
    ],
    cause,
  }
}

/** Inversify says only "No bindings found" for a second copy of a bound class. */
export function explainLookup(level: Level, id: Id, error: unknown): unknown {
  if (!isUnboundError(error) || chainOf(error)) return error
  const [slot] = level.slotsOf(id)
  const hint = twinHint(level, (slot && findGap(slot, new Set())?.id) ?? id)
  if (!hint) return error
  const what = `Context ${level.label} cannot provide ${nameOf(id)}.`
  return new ContextError(lines(what, hint), { cause: error })
}

export function twinHint(level: Level, id: Id): string | undefined {
  if (typeof id !== 'function' || !id.name || level.slotsOf(id).length > 0) return undefined
  const bound = level.lineage.flatMap(({ driver }) => driver.ids())
  if (!bound.some((other) => typeof other === 'function' && other.name === id.name))
    return undefined
  return (
    `Another class named ${id.name} is bound, so there may be two copies of one class. ` +
    'Import it by one path (not from both src and dist), and do not reset modules under a cached context.'
  )
}

function hungChain(asked: Slot): Slot[] {
  let [bean] = asked.building
  const chain = [asked]
  while (bean && ([bean] = bean.waitsFor) && bean) chain.push(bean.slot)
  return chain
}

function findGap(slot: Slot, seen: Set<Slot>): { chain: Slot[]; id: Id } | undefined {
  if (slot.shared || seen.has(slot)) return undefined
  seen.add(slot)
  for (const { id, optional } of slot.binding.wants()) {
    const slots = slot.level.slotsOf(id)
    if (slots.length === 0 && !optional) return { chain: [slot], id }
    for (const next of slots) {
      const gap = findGap(next, seen)
      if (gap) return { chain: [slot, ...gap.chain], id: gap.id }
    }
  }
  return undefined
}
