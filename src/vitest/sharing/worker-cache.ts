import { vi } from 'vitest'
import { Check } from '../../comparison/check.js'
import { hookEveryContext } from '../../core/beans/hooks.js'
import { ContextCache } from '../../core/cache/context-cache.js'
import { contextOf } from '../../core/context/application-context.js'
import { lineageOf, type Definition } from '../../core/definition/definition.js'
import { provideMocker } from '../../core/layers/mocks.js'
import type { RunningContext, Work } from '../../core/state/running-context.js'
import { store } from '../../core/state/store.js'
import { databases } from '../../databases/worker-databases.js'
import { instructions, isolatesFiles } from '../../internals/worker/state.js'
import { isId } from '../../inversify/common/id.js'
import { lifeCycle } from '../../isolation/life-cycle.js'
import type { Survivors } from '../../isolation/modules/survivors.js'
import type { Closed, Contexts, Part } from '../../isolation/parts.js'
import { canInspect } from '../../support/inspector.js'
import { now, onRealTimers } from '../../support/real-time.js'
import { createContextMock } from '../doubles/context-mock.js'
import { StaleGuard } from '../doubles/stale-guard.js'
import { StartMocks } from '../doubles/start-mocks.js'
import type { Fact, StartFact } from '../recording/facts.js'
import { Recorder } from '../recording/recorder.js'
import { IdleConnections } from './idle-connections.js'
import { noticeIfIsolated } from './isolation-notice.js'
import { PlannedContexts } from './planned-contexts.js'
import { Renewal } from './renewal.js'
import { isForAllFiles } from './variants.js'
import { WatchedBeans } from './watched-beans.js'

const { journal } = lifeCycle

/** Without the plugin, beans are checked and modules are not. A worker that gets only one file needs no check. */
function checkOfWorker(): Check | undefined {
  const isSharedByUser = !instructions()?.managed && !isolatesFiles() && canInspect()
  return lifeCycle.handover?.check ?? (isSharedByUser ? new Check() : undefined)
}

/** A worker's cache of contexts, and what checks, records and restores around it. */
export class WorkerCache implements Part, Contexts {
  readonly contexts: Contexts = this
  readonly recorder = new Recorder()
  readonly planned = new PlannedContexts()
  readonly startMocks = new StartMocks(journal)
  readonly staleGuard = new StaleGuard()
  readonly cache: ContextCache
  readonly watched: WatchedBeans | undefined
  readonly renewal: Renewal | undefined
  filesBegun = 0
  /** Whether any module has called `contextFixture`. */
  hasFixtures = false
  /** Set while contexts start under a file's own stubs. */
  stubbed: StartFact['after']
  /** The keys of the definitions that have been started. */
  readonly started = new Set<string>()
  /** The contexts that the running file has got. */
  #used = new Set<RunningContext>()
  /** Those of the last two files that have ended, the older first. */
  #usedLately: ReadonlySet<RunningContext>[] = []
  /** What setup files had put in `process.env` for the last file that asked for a context. */
  #setupVariables: ReadonlyMap<unknown, unknown> | undefined
  #isEnding = false

  constructor() {
    const { recorder } = this
    const check = checkOfWorker()
    this.watched = check && new WatchedBeans(check, journal)
    this.renewal =
      this.watched && new Renewal(this.watched, (context, loss) => recorder.noteLoss(context, loss))
    const connections = new IdleConnections()
    this.cache = new ContextCache({
      withTooManyConnections: (idle) => connections.pastLimit(idle),
      starting: (definition, after, start) => {
        if (this.started.size === 0) {
          noticeIfIsolated()
          connections.follow()
        }
        this.started.add(definition.key)
        const isRemade = lifeCycle.handover?.reloader.isRemade(definition)
        return databases.starting(() =>
          this.startMocks.duringStart(() =>
            recorder.starting(definition, after ?? this.stubbed, start, isRemade),
          ),
        )
      },
      preparing: (contexts) => this.#prepare(contexts.filter((each) => !this.#used.has(each))),
      closing: (close) => databases.closing(close),
      working: (context, work, variant) => this.#beginWork(context, work, variant),
      reused: (definition, context) => recorder.reused(definition, context),
      closed: (context, past) => recorder.closed(context, past),
      isUnneeded: (context) =>
        this.planned.isUnneeded(context) && !lifeCycle.handover?.outlivesRun(context.definition),
    })
    const turnStubs = (to: 'on' | 'off') => (handle: object) =>
      journal.turnStubs(journal.owners.of(contextOf('stubs', handle)), to)
    hookEveryContext('stubs', {
      onContextPause: turnStubs('off'),
      onContextResume: turnStubs('on'),
    })
  }

  /** Dirties the contexts that were started under other variables of the setup files. */
  followSetup(file: string): void {
    const present = lifeCycle.handover?.setup.variables ?? new Map()
    const before = this.#setupVariables ?? present
    const names = [...new Set([...before.keys(), ...present.keys()])]
    const changed = names.filter((name) => before.get(name) !== present.get(name)).join(', ')
    this.#setupVariables = present
    if (changed)
      this.cache.endVariant('', `because the setup of ${file} gave ${changed} another value`)
  }

  /** Brings the journal and the check up to date, before the running file is given a definition's context. */
  lookForChanges(definition: Definition): void {
    for (const item of lineageOf(definition).flatMap(({ shared }) => shared))
      if (!isId(item)) lifeCycle.handover?.reloader.share(item)
    journal.collectChanges()
    this.watched?.check.findChanges()
  }

  /** The running file has got a context. */
  noteUse(definition: Definition, context: RunningContext): void {
    this.watched?.share(
      context.lineage,
      lineageOf(definition).flatMap(({ shared }) => shared.filter(isId)),
    )
    for (const each of context.lineage) this.#used.add(each)
    databases.timeline.noteUse(context)
    this.planned.noteUse(context)
    lifeCycle.enter(context)
    this.startMocks.enter(context)
  }

  /** The running file has given up all that it held. */
  releaseFile(): void {
    this.startMocks.endFile()
    this.watched?.endFile(
      this.#used,
      (mock) => this.startMocks.restores(mock) || lifeCycle.viCalls.follows(mock),
    )
    this.#usedLately = [...this.#usedLately.slice(-1), this.#used]
    this.#used = new Set()
  }

  readonly isIdle = (context: RunningContext): boolean => this.cache.isIdle(context)

  mayBeUsed(context: RunningContext): boolean {
    return this.planned.mayBeUsed(context, instructions())
  }

  sweep(): Promise<void> {
    return onRealTimers(() => this.cache.sweep())
  }

  noteChanges(): void {
    this.renewal?.findOutdated()
  }

  /** Only one copy of a module can stay. A single file with other stubs leaves it to the earlier files, and a second takes it over. */
  definitions(): Definition[] {
    const lately = this.#usedLately.flatMap((used) => [...used].filter(({ isFit }) => isFit))
    return [
      ...new Set([...lately.map(({ definition }) => definition), ...this.cache.definitions()]),
    ]
  }

  beans(): unknown[] {
    return this.cache
      .contexts()
      .flatMap((context) => [...store.beansOf(context)].map(({ value }) => value))
  }

  async closeDropped(obstacleTo: Survivors['obstacleTo']): Promise<Closed> {
    const events: Fact[] = (this.recorder.events = [])
    for (const context of this.cache.contexts())
      this.recorder.noteLoss(context, obstacleTo(context.definition)?.loss)
    await this.cache.sweep()
    await this.cache.closeDropped((definition) => {
      const obstacle = obstacleTo(definition)
      return obstacle && `because ${obstacle.text}`
    })
    return { events, errors: this.cache.takeErrors() }
  }

  /** Whatever made a start fail may have been mended. */
  endRun(): void {
    this.cache.forgetFailures()
  }

  async endWorker(): Promise<Closed | undefined> {
    if (this.cache.contexts().length === 0) return undefined
    this.#isEnding = true
    vi.useRealTimers()
    const events = this.recorder.events && (this.recorder.events = [])
    await this.cache.closeAll()
    return { events: events ?? [], errors: this.cache.takeErrors() }
  }

  /** What a file's own context writes is that file's change. */
  #beginWork(context: RunningContext, work: Work, variant: string): () => void {
    if (work === 'life') for (const each of context.lineage) this.staleGuard.release(each)
    const endInJournal = databases.working(context, lifeCycle.beginWork(context))
    const isWatched = isForAllFiles(variant) && !this.#isEnding
    const endInCheck = isWatched ? this.watched?.beginWork(context, work) : undefined
    return () => {
      endInCheck?.()
      if (!isWatched) this.watched?.markContainerOf(context)
      endInJournal()
    }
  }

  /** Makes warm contexts as good as new. Timers stop last, since an old bean's close may wait for one. */
  async #prepare(contexts: readonly RunningContext[]): Promise<void> {
    await this.#renew(contexts)
    const { watched } = this
    // Nothing shows which timers serve the state that is `shared`. A bean that has stayed counts on those it holds.
    const hasShared = (context: RunningContext): boolean =>
      context.definition.shared.length > 0 ||
      Boolean(watched?.contexts.get(context)?.sharedIds.size)
    if (contexts.some(({ lineage }) => lineage.some(hasShared))) return
    for (const context of contexts)
      lifeCycle.resources.stopLeftOn(context, (timer) => Boolean(watched?.check.homeOf(timer)))
  }

  /** It waits for the next file, since the new beans must find the database rewound. */
  async #renew(contexts: readonly RunningContext[]): Promise<void> {
    const [{ renewal }, innermost] = [this, contexts.at(-1)]
    if (!renewal?.isDue(contexts) || !innermost) return
    const began = now()
    lifeCycle.enter(innermost)
    await databases.renewing(
      contexts.find((each) => renewal.isDue([each])) ?? innermost,
      async () => {
        const loss = await renewal.renew(contexts)
        if (loss && innermost.isFit) this.recorder.paidFor(loss, now() - began)
      },
    )
  }
}

export const workerCache = (): WorkerCache => lifeCycle.join('cache', () => new WorkerCache())

provideMocker(createContextMock)
