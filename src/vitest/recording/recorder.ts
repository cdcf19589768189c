import type { Observer } from '../../core/cache/entry.js'
import type { Definition } from '../../core/definition/definition.js'
import type { RunningContext } from '../../core/state/running-context.js'
import { store } from '../../core/state/store.js'
import type { Instructions } from '../../internals/protocol.js'
import { lifeCycle } from '../../isolation/life-cycle.js'
import { getOrCreate } from '../../support/maps.js'
import { RELOADED, type Fact, type StartFact } from './facts.js'
import { clock } from './file-facts.js'
import { fingerprint, nearestOf, studyBindings } from './similarity.js'

/** A new context is compared with this many of the latest. */
const COMPARED = 50
const SLOWEST_BEANS = 5

/** Writes down what the cache does, and what each context is needed for, for the plugin. */
export class Recorder implements Observer {
  /** Where facts go. Nothing is recorded without the plugin. */
  events: Fact[] | undefined
  #plan: Instructions | undefined
  readonly #ids = new Map<string, string>()
  readonly #taken = new Set<string>()
  /** The ids of the contexts that this worker has had in this run. */
  readonly #inRun = new Set<string>()
  readonly #bindings = new WeakMap<RunningContext, string>()
  readonly #recent: Definition[] = []
  /** The plugin's names for each context. A context with an unknown name is never closed early. */
  readonly #names = new WeakMap<RunningContext, Set<string | undefined>>()
  readonly #finished = new Set<string | undefined>()

  /** A file begins. In watch mode it may be a run's first, and find contexts open. */
  follow(plan: Instructions | undefined, open: readonly RunningContext[]): void {
    if (this.#plan && plan?.runBegan !== this.#plan.runBegan) {
      this.#finished.clear()
      this.#inRun.clear()
      for (const { definition } of open.toSorted((a, b) => a.lineage.length - b.lineage.length)) {
        const { key, parent, name, source } = definition
        const context = this.#ids.get(key) ?? ''
        this.#inRun.add(context)
        this.events?.push({
          type: 'kept',
          context,
          parent: parent && this.#ids.get(parent.key),
          name,
          source,
        })
      }
    }
    this.#plan = plan
    for (const name of plan?.finished ?? []) this.#finished.add(name)
  }

  async starting(
    definition: Definition,
    after: StartFact['after'],
    start: () => Promise<RunningContext>,
    isRemade = false,
  ): Promise<RunningContext> {
    if (!this.events) return start()
    const at = clock()
    let context: RunningContext | undefined
    try {
      return (context = await lifeCycle.resources.duringStart(start))
    } finally {
      const ms = clock() - at
      const isNew = !this.#ids.has(definition.key) && !isRemade
      const bindings = context ? studyBindings(context) : ''
      if (context) this.#bindings.set(context, bindings)
      const slowest = [...(context ? store.beansOf(context) : [])]
        .sort((a, b) => b.ms - a.ms)
        .slice(0, SLOWEST_BEANS)
      const id = this.#idOf(definition, bindings, isRemade)
      const isAgain = isRemade && this.#inRun.has(id)
      this.#inRun.add(id)
      this.events.push({
        type: 'start',
        context: id,
        parent: definition.parent && this.#ids.get(definition.parent.key),
        name: definition.name,
        source: definition.source,
        at,
        ms,
        after: isAgain && after?.ending !== 'dirtied' ? RELOADED : after,
        failed: context === undefined,
        slowestBeans: slowest.map((bean) => ({ name: bean.slot.name, ms: Math.max(bean.ms, 0) })),
        nearest: isNew ? nearestOf(definition, this.#recent) : undefined,
      })
      if (isNew && this.#recent.push(definition) > COMPARED) this.#recent.shift()
    }
  }

  reused(definition: Definition, context: RunningContext): void {
    if (!this.events) return
    const bindings = this.#bindings.get(context) ?? ''
    const id = this.#idOf(definition, bindings)
    const alias =
      definition.source === context.definition.source ? id : fingerprint(definition, bindings)
    this.events.push({ type: 'hit', context: id, alias })
  }

  /** Ties a context to the names by which the plugin knows the running file's contexts. */
  used(context: RunningContext): void {
    const { uses = [], ancestors = [] } = this.#plan ?? {}
    for (const each of context.lineage) {
      const names = each === context ? uses : ancestors
      const known = getOrCreate(this.#names, each, () => new Set())
      for (const name of names.length > 0 ? names : [undefined]) known.add(name)
    }
  }

  /** False if a file's plan names the contexts that the file uses, and this is none of them. */
  isPlanned(context: RunningContext, plan: Instructions | undefined): boolean {
    const { uses, ancestors = [] } = plan ?? {}
    const names = [...(this.#names.get(context) ?? [undefined])]
    if (!uses || uses.length === 0) return !uses
    return names.some(
      (name) => name === undefined || uses.includes(name) || ancestors.includes(name),
    )
  }

  isUnneeded(context: RunningContext): boolean {
    const names = this.#names.get(context)
    return names !== undefined && [...names].every((name) => this.#finished.has(name))
  }

  async closed(context: RunningContext): Promise<void> {
    const id = this.#ids.get(context.definition.key)
    if (!id) return
    const leaks = await lifeCycle.resources.leaksOf(context)
    this.events?.push({ type: 'close', context: id, leaks })
  }

  #idOf(definition: Definition, bindings: string, isRemade = false): string {
    return getOrCreate(this.#ids, definition.key, () => {
      let id = fingerprint(definition, bindings)
      // Two definitions that one helper makes can have the same fingerprint and yet differ.
      while (!isRemade && this.#taken.has(id)) id += '+'
      this.#taken.add(id)
      return id
    })
  }
}
