import type { Loss } from '../../comparison/check.js'
import type { Past } from '../../core/cache/entry.js'
import type { Definition } from '../../core/definition/definition.js'
import type { RunningContext } from '../../core/state/running-context.js'
import { store } from '../../core/state/store.js'
import type { Instructions } from '../../internals/protocol.js'
import { lifeCycle } from '../../isolation/life-cycle.js'
import { getOrCreate } from '../../support/collections.js'
import { RELOADED, type Fact, type StartFact } from './facts.js'
import { clock } from './file-facts.js'
import { fingerprint, nearestOf, studyBindings } from './similarity.js'

/** A new context is compared with this many of the latest. */
const COMPARED = 50
const SLOWEST_BEANS = 5

/** Writes down what the cache does for the plugin. */
export class Recorder {
  /** Where facts go. Nothing is recorded without the plugin. */
  events: Fact[] | undefined
  #plan: Instructions | undefined
  readonly #ids = new Map<string, string>()
  readonly #taken = new Set<string>()
  /** The ids of the contexts that this worker has had in this run. */
  readonly #inRun = new Set<string>()
  readonly #bindings = new WeakMap<RunningContext, string>()
  readonly #recent: Definition[] = []
  /** By id, how each context last ended, and the change that was the cause. A new copy of its module has another key. */
  readonly #endings = new Map<string, Past>()
  /** The end of such a context is no reason for the next start. */
  readonly #underStubs = new WeakSet<RunningContext>()
  readonly #losses = new Map<string, Loss>()

  /** A file begins. In watch mode it may be a run's first, and find contexts open. */
  follow(plan: Instructions | undefined, open: readonly RunningContext[]): void {
    if (this.#plan && plan?.runBegan !== this.#plan.runBegan) {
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
      if (context && after?.ending === 'stubs') this.#underStubs.add(context)
      if (context) this.#bindings.set(context, bindings)
      const slowest = [...(context ? store.beansOf(context) : [])]
        .sort((a, b) => b.ms - a.ms)
        .slice(0, SLOWEST_BEANS)
      const id = this.#idOf(definition, bindings, isRemade)
      const last =
        after ?? (isRemade && this.#inRun.has(id) ? (this.#endings.get(id) ?? RELOADED) : undefined)
      const loss = this.#losses.get(id)
      if (loss) this.paidFor(loss, ms)
      this.#losses.delete(id)
      this.#endings.delete(id)
      this.#inRun.add(id)
      this.events.push({
        type: 'start',
        context: id,
        parent: definition.parent && this.#ids.get(definition.parent.key),
        name: definition.name,
        source: definition.source,
        at,
        ms,
        after:
          loss && last
            ? { ending: 'changed', detail: `an earlier file had changed ${loss.name}` }
            : last,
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

  /** A context is about to close. If a file's change is the cause, the time of its next start goes to that. */
  noteLoss({ definition }: RunningContext, loss: Loss | undefined): void {
    const id = this.#ids.get(definition.key)
    if (id && loss && !this.#losses.has(id)) this.#losses.set(id, loss)
  }

  paidFor(loss: Loss, ms: number): void {
    this.events?.push({ type: 'change', ...loss, ms })
  }

  async closed(context: RunningContext, past: Past): Promise<void> {
    const id = this.#ids.get(context.definition.key)
    if (!id) return
    const isReloaded = past.ending === 'reloaded'
    if (!this.#underStubs.has(context))
      this.#endings.set(
        id,
        isReloaded ? { ...past, detail: `${RELOADED.detail}, ${past.detail}` } : past,
      )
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
