import type { Driver } from '../inversify/driver.js'
import { nameOf, type Id, type Lookup } from '../inversify/id.js'
import type { ApplicationContext } from './application-context.js'
import type { Bean } from './bean.js'
import type { Timeouts } from './deadline.js'
import { explainLookup, twinHint } from './diagnosis.js'
import { Edits } from './edits.js'
import { createEnvironment, type Environment } from './environment.js'
import { ContextClosedError, ContextError, lines } from './errors.js'
import { find, type Layer } from './layer.js'
import { checkId } from './options.js'
import { labelOf, type Recipe } from './recipe.js'
import { layerIn, type Scope } from './scope.js'
import { slotOf, type Slot } from './slot.js'
import { state } from './state.js'
import { drop } from './teardown.js'

/** The insides of one started context: a level of a hierarchy. */
export class Level {
  readonly recipe: Recipe
  readonly label: string
  readonly parent: Level | undefined
  /** Its ancestors and itself, the outermost first. */
  readonly lineage: readonly Level[]
  readonly children = new Set<Level>()
  readonly environment: Environment
  readonly edits = new Edits(this)
  timeouts: Timeouts
  context!: ApplicationContext
  state: ApplicationContext['state'] = 'starting'
  /** Settles when its start has ended. */
  ready: Promise<void> | undefined

  /** Its live beans in all layers, in the order of creation. */
  readonly beans = new Set<Bean>()
  readonly hooked = new Set<Bean>()
  readonly unstarted = new Set<Bean>()
  /** The layer that its background work sees. */
  ambient: Layer | undefined

  /** Whether tests share it, so that a change to it could reach another test. */
  isCached = false
  /** Whether it only wraps a container whose beans somebody else started, and will close. */
  isBorrowed = false
  /** Whether its parent was started for it alone. */
  ownsParent = false
  /** Why it must serve no further test. */
  staleBy: string | undefined
  closedBy: string | undefined
  closing: Promise<void> | undefined

  /** Goes up with each change of the bindings in sight. */
  version = 0
  readonly #plainLookups = new Map<Id, Slot | null>()
  #driver: Driver | undefined

  constructor(recipe: Recipe, parent: Level | undefined, timeouts: Timeouts) {
    this.recipe = recipe
    this.label = labelOf(recipe)
    this.parent = parent
    this.lineage = [...(parent?.lineage ?? []), this]
    this.timeouts = timeouts
    this.environment = createEnvironment(
      this.label,
      this.lineage.map((level) => level.recipe),
    )
    parent?.children.add(this)
  }

  get driver(): Driver {
    if (this.#driver) return this.#driver
    throw new ContextError(
      `Context ${this.label} has no container until its factory returns. ` +
        'Inside the factory, use the container that you are making.',
    )
  }

  attach(driver: Driver): void {
    this.#driver = driver
    state.containers.set(driver.container, this)
    driver.attach(this.edits)
  }

  /** Ends it, once its hooks have run. A container that is not its own goes back as it came. */
  release(): void {
    const driver = this.#driver
    if (driver && this.recipe.container) {
      this.edits.undoOwn()
      driver.detach((binding) => {
        const bean = slotOf(binding).shared
        return bean && { bean: bean.value }
      })
      state.containers.delete(driver.container)
    }
    this.beans.forEach(drop)
    this.state = 'closed'
    this.forgetLookups()
    this.parent?.children.delete(this)
    if (state.processWide === this) state.processWide = undefined
  }

  assertOpen(): void {
    if (this.state !== 'closed') return
    throw new ContextClosedError(
      lines(
        `Context ${this.label} was closed ${this.closedBy}.`,
        'If this is a timer or a listener that outlived it, stop that in onContextClose.',
        'Otherwise use the active context, and keep none in a variable.',
      ),
    )
  }

  markStale(reason: string): void {
    for (const level of this.withDescendants()) level.staleBy ??= reason
  }

  withDescendants(): Level[] {
    return [this, ...[...this.children].flatMap((child) => child.withDescendants())]
  }

  forgetLookups(): void {
    this.version++
    if (this.#plainLookups.size > 0) this.#plainLookups.clear()
    for (const child of this.children) child.forgetLookups()
  }

  get(scope: Scope | undefined, id: Id, lookup: Lookup | undefined): unknown {
    // The hot path of the holder: a built singleton needs nothing of Inversify.
    const slot = lookup === undefined ? this.#plainLookups.get(id) : null
    if (slot && !(scope?.pinned && scope.bean)) {
      const bean = find(slot, layerIn(scope, slot.level))
      if (bean !== undefined) return bean.value
    }
    const value = this.lookUp(id, (driver) => driver.get(id, lookup))
    if (slot === undefined) this.#plainLookups.set(id, this.#soleKeptSlot(id))
    return value
  }

  /** Asks Inversify, and explains what it cannot. */
  lookUp<T>(id: Id, ask: (driver: Driver) => T): T {
    checkId(`A look-up in context ${this.label}`, id)
    this.assertOpen()
    try {
      return ask(this.driver)
    } catch (error) {
      throw explainLookup(this, id, error)
    }
  }

  /** The slots of an id at the nearest level that binds it. */
  slotsOf(id: Id): Slot[] {
    const own = this.#driver?.bindings(id) ?? []
    return own.length > 0 ? own.map(slotOf) : (this.parent?.slotsOf(id) ?? [])
  }

  /** The one slot that a test means by an id. An alias stands for its target. */
  selectSlot(verb: string, id: Id, lookup?: Lookup, aliases: readonly Id[] = []): Slot {
    checkId(verb, id)
    this.assertOpen()
    const all = this.slotsOf(id)
    let slots = all.filter(({ binding }) => binding.matches(lookup))
    // A lone binding with a condition on its holder has no name to be picked by.
    if (slots.length === 0 && all.length === 1 && !lookup?.name && !lookup?.tag) slots = all
    const [slot] = slots
    if (slot && slots.length === 1 && !aliases.includes(id)) {
      const { target } = slot.binding
      return target ? this.selectSlot(verb, target, lookup, [...aliases, id]) : slot
    }
    const subject = `Cannot ${verb} ${nameOf(id)} in context ${this.label}`
    throw new ContextError(
      all.length === 0
        ? lines(
            `${subject}: it is not bound.`,
            twinHint(this, id) ?? 'Bind it in a module of this context or of a parent context.',
          )
        : lines(
            `${subject}: it is ambiguous, since ${slots.length} of its ${all.length} bindings match.`,
            'Pass the `name` or `tag` that picks exactly one.',
          ),
    )
  }

  #soleKeptSlot(id: Id): Slot | null {
    const [slot, ...others] = this.slotsOf(id)
    return slot?.isKept && others.length === 0 && !this.driver.observed ? slot : null
  }
}
