import type { Check } from '../../comparison/check.js'
import { hooksIn } from '../../core/beans/hooks.js'
import { trace } from '../../core/beans/origins.js'
import type { Bean } from '../../core/state/bean.js'
import type { RunningContext, Work } from '../../core/state/running-context.js'
import { slotsOf, type Slot } from '../../core/state/slot.js'
import { store } from '../../core/state/store.js'
import type { Binding } from '../../inversify/common/binding.js'
import type { Id } from '../../inversify/common/id.js'
import { changesOfFile } from '../../isolation/journal/circumstances.js'
import { objectsPlacedBy } from '../../isolation/journal/entry.js'
import type { Journal } from '../../isolation/journal/journal.js'
import { now } from '../../support/real-time.js'
import { isObject } from '../../support/values.js'

/** What is known of a context that may outlast its file. */
interface Watched {
  readonly beans: Set<Bean>
  /** The bindings that its start has left. Undefined until then. */
  bindings?: Set<Binding>
  /** The ids in `shared`, of all the definitions that have asked for it. */
  readonly sharedIds: Set<Id>
}

/** A file may spend this long on checks before lazy builds. Later lazy beans simply go with the file. */
const MAX_MS_BEFORE_BUILDS = 100

/** Has the check read each shared bean as it is built, and tells it which writes are no change. */
export class WatchedBeans {
  readonly contexts = new Map<RunningContext, Watched>()
  /** For a bean that a start wrote to after its build, a digest of the result. A new bean must come out the same. */
  readonly digests = new WeakMap<Bean, string>()
  /** The slots whose beans a start has built, as against the lazy ones. */
  readonly eager = new WeakSet<Slot>()
  readonly check: Check
  readonly #journal: Journal
  /** Lazy beans, which are read once their start hooks have run. */
  #unread: Bean[] = []
  /** Whether the lazy beans that are being built may meet something of the running file's. */
  #mayMeetFile = false
  #msBeforeBuilds = 0
  #announced: RunningContext | undefined

  constructor(check: Check, journal: Journal) {
    this.check = check
    this.#journal = journal
    trace({ watcher: { kept: (bean) => this.#kept(bean), built: () => this.#readLazyBeans() } })
  }

  /** A context that may outlast the file begins some work. The result is to be called at its end. */
  beginWork(context: RunningContext, work: Work): (() => void) | undefined {
    if (work === 'build') return void this.#beforeLazyBuild()
    const isStart = context.state === 'starting' && !context.closing
    if (isStart) this.#watchContext(context)
    this.check.findChanges()
    if (context.closing && this.check.changeOf(context)) this.markContainerOf(context)
    const end = this.check.accept()
    return () => {
      if (isStart && context.isFit) this.#watchBindings(context)
      const writes = end()
      for (const bean of isStart ? this.beans : [])
        if (writes.get(bean)?.isOwn) this.digests.set(bean, this.check.digestOf(bean))
    }
  }

  /** Runs the `setApplicationContext` hooks. When they turn a static holder to another context, that is no change. */
  announcing(context: RunningContext, announce: () => void): void {
    const isTurn = context !== this.#announced && this.contexts.has(context)
    this.#announced = context
    const hasHooks = (each: RunningContext): boolean =>
      hooksIn(each, undefined, 'setApplicationContext').length > 0
    if (!isTurn || !context.lineage.some(hasHooks)) return announce()
    this.check.findChanges()
    const end = this.check.accept()
    try {
      announce()
    } finally {
      end()
    }
  }

  get beans(): Bean[] {
    return [...this.contexts.values()].flatMap(({ beans }) => [...beans])
  }

  /** Lets the state of these beans pass from file to file, in whichever of these contexts they are. */
  share(contexts: readonly RunningContext[], ids: readonly Id[]): void {
    for (const context of contexts) {
      for (const id of ids) {
        this.contexts.get(context)?.sharedIds.add(id)
        for (const slot of slotsOf(context, id)) this.#exempt(store.find(slot, undefined))
      }
    }
  }

  /** A container that a module exports keeps its constants from one context to the next, so that module must go. */
  markContainerOf(context: RunningContext): void {
    const isOwn = context.definition.container && context.hasContainer
    const home = isOwn && this.check.homeOf(context.driver.container)
    if (home) this.check.markChanged(home)
  }

  forget(beans: readonly Bean[]): void {
    for (const bean of beans) this.contexts.get(bean.slot.context)?.beans.delete(bean)
    this.check.forget(beans)
  }

  /**
   * Nobody could tell whether the file has changed what is too large to compare, what was never read, or a mock
   * function that is not reset.
   */
  endFile(used: Iterable<RunningContext>, isReset: (mock: object) => boolean): void {
    this.#mayMeetFile = true
    this.#readLazyBeans()
    this.#msBeforeBuilds = 0
    const { check } = this
    const withMocks = check.holdersOf(check.mockFunctions.filter((mock) => !isReset(mock)))
    for (const context of used) {
      for (const subject of [context, ...(this.contexts.get(context)?.beans ?? [])]) {
        const doubt = check.isTooLarge(subject) ? { path: '', isOwn: true } : withMocks.get(subject)
        if (doubt) check.markChanged(subject, doubt)
      }
    }
  }

  #watchContext(context: RunningContext): void {
    const beans = new Set<Bean>()
    const ids = context.definition.shared as readonly Id[]
    this.contexts.set(context, { beans, sharedIds: new Set(ids) })
    context.onEnd(() => {
      this.contexts.delete(context)
      this.check.forget([context, ...beans])
    })
  }

  /** A constant, the closure of a factory, and a global that the start has set stay as they are when a bean is built again. */
  #watchBindings(context: RunningContext): void {
    const bindings = context.driver.allBindings()
    ;(this.contexts.get(context) as Watched).bindings = new Set(bindings)
    const sources = bindings
      .filter(({ type }) => !type)
      .map(({ source }) => source)
      .filter(isObject)
    this.#journal.collectChanges()
    const placed = objectsPlacedBy(this.#journal.owners.of(context).entries)
    this.check.watch(context, [...sources, ...placed])
  }

  #kept(bean: Bean): void {
    const { slot, layer } = bean
    if (layer || slot.isGuest || slot.boundIn || !this.contexts.has(slot.context)) return
    if (slot.context.state === 'starting') this.eager.add(slot)
    if (this.check.isAccepting) this.#watch(bean)
    else this.#unread.push(bean)
  }

  #watch(bean: Bean): void {
    const watched = this.contexts.get(bean.slot.context)
    if (!watched) return
    watched.beans.add(bean)
    this.check.watch(bean, [bean.value].filter(isObject))
    if (watched.sharedIds.has(bean.slot.binding.id)) this.#exempt(bean)
  }

  #exempt(bean: Bean | undefined): void {
    if (bean && this.contexts.get(bean.slot.context)?.beans.has(bean)) this.check.exempt(bean)
  }

  /** A test may change something, have a lazy bean read it, and then change it back. */
  #beforeLazyBuild(): void {
    if (this.check.isAccepting) return
    this.#mayMeetFile =
      this.#msBeforeBuilds > MAX_MS_BEFORE_BUILDS || changesOfFile(this.#journal).length > 0
    if (this.#mayMeetFile) return
    const began = now()
    this.check.findChanges()
    this.#msBeforeBuilds += now() - began
  }

  #readLazyBeans(): void {
    for (const bean of this.#unread.splice(0)) {
      this.#watch(bean)
      if (this.#mayMeetFile) this.check.markChanged(bean)
    }
  }
}
