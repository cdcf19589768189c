import { vi } from 'vitest'
import { ContextCache, DROPPED } from '../cache/context-cache.js'
import type { Definition } from '../definition/definition.js'
import { createContextMock } from '../doubles/context-mock.js'
import { contextStubs } from '../files/context-stubs.js'
import { beginLasting } from '../files/lasting.js'
import { link } from '../files/link.js'
import { provideMocker } from '../layers/mocks.js'
import type { Fact, StartFact } from '../recording/facts.js'
import { Recorder } from '../recording/recorder.js'
import { reloading } from '../reload/link.js'
import { throwAll } from '../support/errors.js'
import { processGlobal } from '../support/globals.js'
import { reportLateErrors } from '../worker/failed-close.js'
import { noticeIfIsolated } from '../worker/isolation-notice.js'
import { tellPlugin } from '../worker/messages.js'
import { instructions, worker } from '../worker/worker.js'

/** What lasts as long as the worker does. */
export class WorkerCache {
  readonly recorder = new Recorder()
  readonly cache: ContextCache
  filesBegun = 0
  /** Whether any module has called `contextFixture`. */
  hasFixtures = false
  /** Set while contexts start under a file's own stubs. */
  stubbed: StartFact['after']
  /** The keys of the definitions that it has started. */
  readonly started = new Set<string>()
  /** What setup files had put in `process.env` for the last file that asked for a context. */
  #setupVariables: ReadonlyMap<unknown, unknown> | undefined

  constructor() {
    const { recorder } = this
    this.cache = new ContextCache({
      starting: (definition, after, start) => {
        if (this.started.size === 0) noticeIfIsolated()
        this.started.add(definition.key)
        return contextStubs.watching(() =>
          recorder.starting(
            definition,
            after ?? this.stubbed,
            start,
            reloading.modules?.isRemade(definition),
          ),
        )
      },
      working: beginLasting,
      reused: (definition, context) => recorder.reused(definition, context),
      closed: (context) => recorder.closed(context),
      isUnneeded: (context) =>
        recorder.isUnneeded(context) && !reloading.modules?.outlivesRun(context.definition),
    })
    reloading.contexts = this
    worker().onCleanup(() => this.#end())
  }

  abandon(survives: (definition: Definition) => boolean): void {
    for (const context of this.cache.contexts())
      if (!survives(context.definition)) context.markDirty(DROPPED)
  }

  async close(
    survives: (definition: Definition) => boolean,
  ): Promise<{ events: Fact[]; errors: unknown[] }> {
    const events: Fact[] = (this.recorder.events = [])
    await this.cache.closeDropped(survives)
    await this.cache.sweep()
    this.cache.forgetFailures()
    return { events, errors: this.cache.takeErrors() }
  }

  /** Contexts that were started under other variables of the setup files are of no use any more. */
  followSetup(file: string): void {
    const now = link.slate?.setupVariables ?? new Map()
    const before = this.#setupVariables ?? now
    const names = [...new Set([...before.keys(), ...now.keys()])]
    const changed = names.filter((name) => before.get(name) !== now.get(name)).join(', ')
    this.#setupVariables = now
    if (changed)
      this.cache.endVariant('', `because the setup of ${file} gave ${changed} another value`)
  }

  async #end(): Promise<void> {
    if (this.cache.contexts().length === 0) return
    vi.useRealTimers()
    const events = this.recorder.events && (this.recorder.events = [])
    await this.cache.closeAll()
    const errors = this.cache.takeErrors()
    if (instructions()?.managed) {
      await link.reportCoverage?.()
      tellPlugin({ type: 'last-words', events: events ?? [] })
    } else await reportLateErrors(errors)
    throwAll(errors, 'Several contexts failed to close.')
  }
}

export const workerCache = (): WorkerCache => processGlobal('cache', () => new WorkerCache())

provideMocker(createContextMock)
