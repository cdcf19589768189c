import type { Container } from 'inversify'
import type { Binding } from '../inversify/binding.js'
import { driverFor, isContainer } from '../inversify/container.js'
import { nameOf, type Id } from '../inversify/id.js'
import { ApplicationContext } from './application-context.js'
import { ContextError, lines } from './errors.js'
import type { Level } from './level.js'
import { describe } from './options.js'
import { singleton, state } from './state.js'

/** Asked to close the context that has a container, so that another can have it. */
export type Vacate = (occupant: Level) => Promise<void>

/** What each container held when its last context started. */
const history = singleton('containers', () => ({
  bindings: new WeakMap<Container, Map<Id, string[]>>(),
  noticed: new WeakSet<Container>(),
}))

/** Gives a starting context its container: a new one, or the application's own. */
export async function provideContainer(level: Level, vacate: Vacate | undefined): Promise<void> {
  const { container: source } = level.recipe
  const parent = level.parent?.driver
  if (!source) return level.attach(driverFor(parent?.createChild()))

  const isFactory = !isContainer(source)
  const container: unknown = isFactory ? await source(level.environment, parent?.container) : source
  if (!isContainer(container)) {
    throw new ContextError(`The factory returned ${describe(container)}. Return a container.`)
  }
  const occupant = state.containers.get(container)
  if (occupant && !level.lineage.includes(occupant)) await (occupant.closing ?? vacate?.(occupant))
  level.assertOpen()
  if (state.containers.has(container)) throw occupiedError(occupant)

  const driver = driverFor(container)
  level.attach(driver)
  if (level.parent && !driver.has(ApplicationContext)) {
    throw new ContextError(
      `Its container is no child of that of its parent, ${level.parent.label}. ` +
        'Pass a factory that makes a child of the parent container, which is its second argument.',
    )
  }
  if (!level.isBorrowed) compareWithLastUse(level, isFactory)
}

function occupiedError(occupant: Level | undefined): ContextError {
  return new OccupiedError(
    `Its container is in use by context ${occupant?.label}, and serves one context at a time. ` +
      'Let that one end first, or pass a factory that makes a new container.',
  )
}

/** A failure that says nothing about the definition, which may start later. */
export class OccupiedError extends ContextError {}

function compareWithLastUse(level: Level, isFactory: boolean): void {
  const { driver } = level
  const { container } = driver
  const last = history.bindings.get(container)
  const repeated = last && isFactory ? driver.ids().flatMap((id) => repeats(level, id, last)) : []
  if (repeated[0]) {
    for (const binding of repeated) driver.remove(binding)
    throw new ContextError(
      `Its factory returned a container that it had filled before, and bound ${nameOf(repeated[0].id)} again. ` +
        'Make a new container in the factory, or pass the container itself and list the modules in `modules`.',
    )
  }
  const marks = driver.ids().map((id) => [id, driver.bindings(id).map(markOf)] as const)
  history.bindings.set(container, new Map(marks))

  const constants = driver
    .allBindings()
    .filter(({ lifetime, source }) => lifetime === 'constant' && typeof source === 'object')
  if (!last || constants.length === 0 || history.noticed.has(container)) return
  history.noticed.add(container)
  const names = constants.slice(0, 5).map(({ id }) => nameOf(id))
  console.warn(
    lines(
      `context-harness: context ${level.label} reuses a container that served an earlier context.`,
      `Its singletons are built anew, but its constants keep their state: ${names.join(', ')}${constants.length > 5 ? ', …' : ''}`,
      'Bind those that keep state with toDynamicValue(() => …).inSingletonScope().',
    ),
  )
}

/** The bindings of an id that are new, and yet made just like one that it had already. */
function repeats(level: Level, id: Id, last: ReadonlyMap<Id, string[]>): Binding[] {
  const before = last.get(id) ?? []
  const added = level.driver.bindings(id).slice(before.length)
  return added.filter((binding) => before.includes(markOf(binding)))
}

function markOf({ lifetime, source }: Binding): string {
  return `${lifetime} ${typeof source === 'function' ? String(source) : typeof source}`
}
