import { vi } from 'vitest'
import { hookEveryContext } from '../../core/beans/hooks.js'
import { ContextCache, DROPPED } from '../../core/cache/context-cache.js'
import { contextOf } from '../../core/context/application-context.js'
import { provideMocker } from '../../core/layers/mocks.js'
import { databases } from '../../databases/worker-databases.js'
import { lifeCycle, type Closed, type Part } from '../../isolation/life-cycle.js'
import type { Survives } from '../../isolation/survivors.js'
import { createContextMock } from '../doubles/context-mock.js'
import { StartMocks } from '../doubles/start-mocks.js'
import type { Fact, StartFact } from '../recording/facts.js'
import { Recorder } from '../recording/recorder.js'
import { noticeIfIsolated } from './isolation-notice.js'

const { journal } = lifeCycle

/** A worker's cache of contexts, and what records and restores around it. */
export class WorkerCache implements Part {
  readonly recorder = new Recorder()
  readonly startMocks = new StartMocks(journal)
  readonly cache: ContextCache
  filesBegun = 0
  /** Whether any module has called `contextFixture`. */
  hasFixtures = false
  /** Set while contexts start under a file's own stubs. */
  stubbed: StartFact['after']
  /** The keys of the definitions that have been started. */
  readonly started = new Set<string>()
  /** What setup files had put in `process.env` for the last file that asked for a context. */
  #setupVariables: ReadonlyMap<unknown, unknown> | undefined

  constructor() {
    const { recorder } = this
    this.cache = new ContextCache({
      starting: (definition, after, start) => {
        if (this.started.size === 0) noticeIfIsolated()
        this.started.add(definition.key)
        const isRemade = lifeCycle.handover?.reloader?.isRemade(definition)
        return databases.starting(() =>
          this.startMocks.duringStart(() =>
            recorder.starting(definition, after ?? this.stubbed, start, isRemade),
          ),
        )
      },
      closing: (close) => databases.closing(close),
      working: (context) => databases.working(context, lifeCycle.beginWork(context)),
      reused: (definition, context) => recorder.reused(definition, context),
      closed: (context) => recorder.closed(context),
      isUnneeded: (context) =>
        recorder.isUnneeded(context) &&
        !lifeCycle.handover?.reloader?.outlivesRun(context.definition),
    })
    const setStubs = (to: 'before' | 'value') => (handle: object) =>
      journal.setStubs(journal.stubsOf(journal.owners.of(contextOf('stubs', handle))), to)
    hookEveryContext('stubs', {
      onContextPause: setStubs('before'),
      onContextResume: setStubs('value'),
    })
  }

  /** Dirties the contexts that were started under other variables of the setup files. */
  followSetup(file: string): void {
    const now = lifeCycle.handover?.setup.variables ?? new Map()
    const before = this.#setupVariables ?? now
    const names = [...new Set([...before.keys(), ...now.keys()])]
    const changed = names.filter((name) => before.get(name) !== now.get(name)).join(', ')
    this.#setupVariables = now
    if (changed)
      this.cache.endVariant('', `because the setup of ${file} gave ${changed} another value`)
  }

  /** This step cannot wait, so the contexts are only dirtied. They close before the next start. */
  dropModules(survives: Survives): void {
    for (const context of this.cache.contexts())
      if (!survives(context.definition)) context.markDirty(DROPPED)
  }

  async endRun(survives: Survives): Promise<Closed> {
    const events: Fact[] = (this.recorder.events = [])
    await this.cache.closeDropped(survives)
    await this.cache.sweep()
    this.cache.forgetFailures()
    return { events, errors: this.cache.takeErrors() }
  }

  async endWorker(): Promise<Closed | undefined> {
    if (this.cache.contexts().length === 0) return undefined
    vi.useRealTimers()
    const events = this.recorder.events && (this.recorder.events = [])
    await this.cache.closeAll()
    return { events: events ?? [], errors: this.cache.takeErrors() }
  }
}

export const workerCache = (): WorkerCache => lifeCycle.join('cache', () => new WorkerCache())

provideMocker(createContextMock)
