import type { Binding } from '../../inversify/common/binding.js'
import type { Driver } from '../../inversify/common/driver.js'
import { nameOf, type Id } from '../../inversify/common/id.js'
import { driverFor, isContainer } from '../../inversify/container.js'
import { ContextError, noticeOnce } from '../../support/errors.js'
import { describe } from '../../support/options.js'
import { Edits } from '../layers/edits.js'
import type { Bean } from '../state/bean.js'
import { occupantOf, recordOf } from '../state/containers.js'
import type { RunningContext } from '../state/running-context.js'
import { slotOf } from '../state/slot.js'
import { store } from '../state/store.js'
import { ApplicationContext } from './application-context.js'

/** Asked to close the context that has a container, so that another can have it. */
export type Vacate = (occupant: RunningContext) => Promise<void>

/** Gives a starting context its container: a new one, or the application's own. */
export async function provideContainer(
  context: RunningContext,
  vacate: Vacate | undefined,
): Promise<void> {
  const { container: source } = context.definition
  const parent = context.parent?.driver
  if (!source) return takeOver(context, driverFor(parent))

  const isFactory = typeof source === 'function'
  const container: unknown = isFactory
    ? await source(context.environment, parent?.container)
    : source
  if (!isContainer(container)) {
    throw new ContextError(`The factory returned ${describe(container)}. Return a container.`)
  }
  const occupant = occupantOf(container)
  if (occupant && !context.isWithin(occupant)) await (occupant.closing ?? vacate?.(occupant))
  context.assertOpen()
  if (occupantOf(container)) throw occupiedError(occupant)

  const driver = driverFor(parent, container)
  takeOver(context, driver)
  if (context.parent && !driver.has(ApplicationContext)) {
    throw new ContextError(
      `Its container is no child of that of its parent, ${context.parent.label}. ` +
        'Pass a factory that makes a child of the parent container, which is its second argument.',
    )
  }
  if (context.kind !== 'borrowed') compareWithLastUse(context, isFactory)
}

function takeOver(context: RunningContext, driver: Driver): void {
  const record = recordOf(driver.container)
  const edits = new Edits(context)
  record.occupant = context
  context.attach(driver)
  context.onEnd(() => {
    // A container that the context made stays intercepted, and so refuses every look-up.
    if (!context.definition.container) return
    edits.undoOwn()
    driver.detach((binding) => {
      const bean = store.find(slotOf(binding), undefined)
      const outlives = context.kind === 'borrowed' || (bean && holdsOnlyGuests(bean, new Set()))
      return bean && outlives ? { bean: bean.value } : undefined
    })
    record.occupant = undefined
  })
  driver.attach(edits)
}

/** Whether a bean of another container has nothing of the context, and so can outlive it. */
function holdsOnlyGuests(bean: Bean, seen: Set<Bean>): boolean {
  if (seen.has(bean)) return true
  seen.add(bean)
  return [bean.slot, ...bean.holds].every((slot) => {
    const held = store.find(slot, undefined)
    return slot.isGuest && (!held || holdsOnlyGuests(held, seen))
  })
}

function occupiedError(occupant: RunningContext | undefined): ContextError {
  return new OccupiedError(
    `Its container is in use by context ${occupant?.label}, and serves one context at a time. ` +
      'Let that one end first, or pass a factory that makes a new container.',
  )
}

/** A failure that says nothing about the definition, which may start later. */
export class OccupiedError extends ContextError {}

function compareWithLastUse(context: RunningContext, isFactory: boolean): void {
  const { driver } = context
  const record = recordOf(driver.container)
  const last = record.lastUse
  const repeated = last && isFactory ? driver.ids().flatMap((id) => repeats(context, id, last)) : []
  if (repeated[0]) {
    for (const binding of repeated) driver.remove(binding)
    throw new ContextError(
      `Its factory returned a container that it had filled before, and bound ${nameOf(repeated[0].id)} again. ` +
        'Make a new container in the factory, or pass the container itself and list the modules in `modules`.',
    )
  }
  const signatures = driver.ids().map((id) => [id, driver.bindings(id).map(signatureOf)] as const)
  record.lastUse = new Map(signatures)

  const constants = driver
    .allBindings()
    .filter(({ lifetime, source }) => lifetime === 'constant' && typeof source === 'object')
  if (!last || constants.length === 0) return
  const names = constants.slice(0, 5).map(({ id }) => nameOf(id))
  noticeOnce(
    record,
    `context ${context.label} reuses a container that served an earlier context.`,
    `Its singletons are built anew, but its constants keep their state: ${names.join(', ')}${constants.length > 5 ? ', …' : ''}`,
    'Bind those that keep state with toDynamicValue(() => …).inSingletonScope().',
  )
}

/** The bindings of an id that are new, and yet made just like one that it had already. */
function repeats(
  context: RunningContext,
  id: Id,
  last: ReadonlyMap<Id, readonly string[]>,
): Binding[] {
  const before = last.get(id) ?? []
  const added = context.driver.bindings(id).slice(before.length)
  return added.filter((binding) => before.includes(signatureOf(binding)))
}

function signatureOf({ lifetime, source }: Binding): string {
  return `${lifetime} ${typeof source === 'function' ? String(source) : typeof source}`
}
