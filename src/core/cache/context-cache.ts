import { hasCode } from '../../support/errors.js'
import { createQueue } from '../../support/values.js'
import { closeContext } from '../context/close.js'
import { OccupiedError } from '../context/own-container.js'
import { setPaused } from '../context/pause.js'
import { launch } from '../context/start.js'
import { lineageOf, type Definition } from '../definition/definition.js'
import type { RunningContext } from '../state/running-context.js'
import { Entry, type Ending, type Lease, type Observer, type Past } from './entry.js'
import { DEFAULT_LIMITS, type CacheStats, type Limits, type Request } from './request.js'

/** Starts each distinct context once, and lends it out. */
export class ContextCache {
  limits: Limits = DEFAULT_LIMITS
  readonly #observer: Observer
  /** The least recently used comes first, and a parent after its children. */
  readonly #entries = new Set<Entry>()
  readonly #byKey = new Map<string, Entry>()
  readonly #failures = new Map<string, { definition: Definition; error: unknown }>()
  readonly #past = new Map<string, Past>()
  readonly #errors: unknown[] = []
  readonly #counts = { starts: 0, hits: 0, evictions: 0, failures: 0 }
  /** One thing at a time: so requests share a start, and a close ends before a start begins. */
  readonly #inTurn = createQueue()

  constructor(observer: Observer) {
    this.#observer = observer
  }

  get stats(): CacheStats {
    return { size: this.contexts().filter((context) => !context.closing).length, ...this.#counts }
  }

  contexts(): RunningContext[] {
    return [...this.#entries].map((entry) => entry.context)
  }

  /** The context that `acquire` would find warm. */
  peek(definition: Definition, variant = ''): RunningContext | undefined {
    const entry = this.#byKey.get(variant + definition.key)
    return entry?.context.isFit ? entry.context : undefined
  }

  /** Whether nobody holds a context, or any of its children. */
  isIdle(context: RunningContext): boolean {
    return [...this.#entries].every((entry) => entry.context !== context || entry.isIdle)
  }

  acquire(definition: Definition, request: Request): Promise<Lease> {
    return this.#inTurn(async () => {
      const { variantOf = () => '', visitor } = request
      const definitions = lineageOf(definition)
      const keys = definitions.map((each) => variantOf(each) + each.key)
      const failed = keys.find((key) => this.#failures.has(key))
      if (failed !== undefined) throw this.#failures.get(failed)?.error
      await this.#makeWay(keys)
      await this.#pauseOthers(keys, request.leaves)
      await this.#prepareWarm(keys)

      let entry: Entry | undefined
      let warm = false
      for (const each of definitions) {
        const found = await this.#resume(variantOf(each) + each.key)
        warm = found !== undefined
        const parent = entry
        const start = (): Promise<Entry> => this.#start(each, variantOf(each), parent, request)
        entry =
          found ??
          (await start().catch((error: unknown) =>
            this.#retryWithPort(error, keys, request, start),
          ))
        entry.context.limitTo(this.limits)
      }
      const leaf = entry as Entry
      if (warm && !leaf.visitors.has(visitor)) {
        this.#counts.hits++
        this.#observer.reused(definition, leaf.context)
      }
      leaf.visitors.add(visitor)
      return this.#lease(leaf)
    })
  }

  /** A caller comes back to a context that it has leased all along. The idle ones make way again. */
  returnTo(context: RunningContext): Promise<void> {
    return this.#inTurn(async () => {
      const entries = [...this.#entries].filter((entry) => context.isWithin(entry.context))
      const keys = entries.map(({ key }) => key).reverse()
      await this.#pauseOthers(keys)
      for (const key of keys) await this.#resume(key)
    })
  }

  /** Closes the contexts that may serve no more tests, and that nobody holds. */
  sweep(): Promise<void> {
    return this.#inTurn(() => this.#sweep())
  }

  /** Marks the contexts of a variant to be closed, and forgets its failures. */
  endVariant(variant: string, reason: string): void {
    for (const entry of this.#entries) {
      if (entry.key.startsWith(variant)) entry.context.markDirty(reason)
    }
    for (const key of this.#failures.keys()) {
      if (key.startsWith(variant)) this.#failures.delete(key)
    }
  }

  /** The definitions of the contexts that could serve another request, and of the starts that have failed. */
  definitions(): Definition[] {
    const fit = this.contexts().filter(({ isFit }) => isFit)
    return [...fit, ...this.#failures.values()].map(({ definition }) => definition)
  }

  /** Closes the contexts for which there is a reason to, with their children, and forgets such failures. */
  closeDropped(reasonFor: (definition: Definition) => string | undefined): Promise<void> {
    for (const [key, { definition }] of this.#failures)
      if (reasonFor(definition)) this.#failures.delete(key)
    return this.#closeEach(reasonFor, 'reloaded')
  }

  /** Has each broken start tried again. */
  forgetFailures(): void {
    this.#failures.clear()
  }

  closeAll(): Promise<void> {
    return this.#closeEach(() => 'at the end of its worker', 'worker-end')
  }

  /** What failed in closes and pauses. Whoever set those off is not to blame, so they wait here. */
  takeErrors(): unknown[] {
    return this.#errors.splice(0)
  }

  #closeEach(
    reasonFor: (definition: Definition) => string | undefined,
    ending: Ending,
  ): Promise<void> {
    return this.#inTurn(async () => {
      for (const entry of this.#entries) {
        const why = reasonFor(entry.context.definition)
        if (why) await this.#close(entry, ending, why)
      }
    })
  }

  #lease(entry: Entry): Lease {
    entry.leases++
    for (let used: Entry | undefined = entry; used; used = used.parent) {
      this.#entries.delete(used)
      this.#entries.add(used)
    }
    let held = true
    const release = (): void => {
      if (held) entry.leases--
      held = false
    }
    return { context: entry.context, release }
  }

  async #sweep(): Promise<void> {
    for (const entry of this.#entries) {
      const { closing, closedBy, dirtiedBy } = entry.context
      if (closing) await this.#close(entry, 'closed', closedBy ?? '')
      else if (dirtiedBy && entry.isIdle) await this.#close(entry, 'dirtied', dirtiedBy)
    }
  }

  /** Closes what the contexts of these keys are taking over from. */
  async #makeWay(keys: readonly string[]): Promise<void> {
    await this.#sweep()
    for (const entry of this.#idleOthers(keys)) {
      if (entry.children.size === 0 && this.#observer.isUnneeded(entry.context)) {
        await this.#close(entry, 'unneeded', 'because no remaining file seemed to need it')
      }
    }
    // The evicted context may own a port or a schema that the new one needs.
    const room =
      this.limits.maxContexts - keys.filter((key) => !this.#byKey.get(key)?.context.isFit).length
    for (const entry of this.#idleOthers(keys)) {
      if (this.#entries.size <= room || entry.children.size > 0) continue
      this.#counts.evictions++
      await this.#close(entry, 'evicted', `to stay within maxContexts (${this.limits.maxContexts})`)
    }
    const idle = this.#idleOthers(keys)
    const hoarding = this.#observer.withTooManyConnections?.(idle.map(({ context }) => context))
    for (const entry of idle) {
      if (entry.children.size === 0 && hoarding?.has(entry.context))
        await this.#close(entry, 'closed', 'to free its connections')
    }
  }

  /** Children come before their parents, and a parent goes on while one of its children does. */
  async #pauseOthers(keys: readonly string[], leaves?: Request['leaves']): Promise<void> {
    for (const entry of this.#entries) {
      const { context, children } = entry
      if (keys.includes(entry.key) || context.state !== 'running') continue
      const isLeft =
        leaves?.(context) && [...children].every((each) => each.context.state === 'paused')
      if (entry.isIdle || isLeft) await this.#setPaused(entry, true)
    }
  }

  async #prepareWarm(keys: readonly string[]): Promise<void> {
    const warm: RunningContext[] = []
    for (const key of keys)
      warm.push(...[await this.#resume(key)].flatMap((entry) => entry?.context ?? []))
    if (warm.length === 0) return
    await this.#observer.preparing?.(warm).catch((error: unknown) => this.#errors.push(error))
    await this.#sweep()
  }

  async #resume(key: string): Promise<Entry | undefined> {
    const entry = this.#byKey.get(key)
    if (entry?.context.isFit && entry.context.state === 'paused')
      await this.#setPaused(entry, false)
    return entry?.context.isFit ? entry : undefined
  }

  async #setPaused(entry: Entry, paused: boolean): Promise<void> {
    try {
      await setPaused(entry.context, paused)
    } catch (error) {
      this.#errors.push(error)
      await this.#close(entry, 'closed', `because it failed to ${paused ? 'pause' : 'resume'}`)
    }
  }

  async #start(
    definition: Definition,
    variant: string,
    parent: Entry | undefined,
    { giveUp }: Request,
  ): Promise<Entry> {
    const key = variant + definition.key
    const vacate = async (occupant: RunningContext): Promise<void> => {
      await giveUp?.(occupant)
      const entry = [...this.#entries].find(({ context }) => context === occupant)
      if (entry?.isIdle)
        await this.#close(entry, 'container', `to hand its container to "${definition.name}"`)
    }
    const dirtiedBy = this.#byKey.get(key)?.context.dirtiedBy
    const after = dirtiedBy
      ? { ending: 'dirtied' as const, detail: dirtiedBy }
      : this.#past.get(key)
    try {
      const context = await this.#observer.starting(definition, after, () =>
        launch(definition, {
          parent: parent?.context,
          timeouts: this.limits,
          kind: 'cached',
          vacate,
          onWork: (context, work) => this.#observer.working?.(context, work, variant),
        }),
      )
      const entry = new Entry(key, context, parent)
      this.#counts.starts++
      this.#entries.add(entry)
      this.#byKey.set(key, entry)
      return entry
    } catch (error) {
      this.#counts.failures++
      if (!((error as Error).cause instanceof OccupiedError))
        this.#failures.set(key, { definition, error })
      throw error
    }
  }

  /** An idle context may hold the port, or that of the suite around the caller. */
  async #retryWithPort(
    error: unknown,
    keys: readonly string[],
    { leaves, giveUp }: Request,
    start: () => Promise<Entry>,
  ): Promise<Entry> {
    if (!hasCode(error, 'EADDRINUSE')) throw error
    for (const { key, context } of this.#entries)
      if (!keys.includes(key) && leaves?.(context)) await giveUp?.(context)
    const idle = this.#idleOthers(keys)
    if (idle.length === 0) throw error
    for (const entry of idle)
      await this.#close(entry, 'closed', 'to free a port for another context')
    for (const key of keys) this.#failures.delete(key)
    return start()
  }

  #idleOthers(keys: readonly string[]): Entry[] {
    return [...this.#entries].filter((entry) => entry.isIdle && !keys.includes(entry.key))
  }

  async #close(entry: Entry, ending: Ending, detail: string): Promise<void> {
    if (!this.#entries.has(entry)) return
    for (const child of [...entry.children].reverse()) await this.#close(child, ending, detail)
    const close = (): Promise<void> =>
      closeContext(entry.context, detail).catch((error: unknown) => void this.#errors.push(error))
    await (this.#observer.closing?.(close) ?? close())
    this.#entries.delete(entry)
    entry.parent?.children.delete(entry)
    if (this.#byKey.get(entry.key) === entry) this.#byKey.delete(entry.key)
    this.#past.set(entry.key, { ending, detail })
    await this.#observer.closed(entry.context, { ending, detail })
  }
}
