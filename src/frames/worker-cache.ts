import { randomUUID } from 'node:crypto'
import { inspect } from 'node:util'
import { parentPort } from 'node:worker_threads'
import { vi } from 'vitest'
import { ContextCache } from '../cache/context-cache.js'
import { createContextMock } from '../doubles/context-mock.js'
import { contextStubs } from '../files/context-stubs.js'
import { ownStubs } from '../files/stubs.js'
import { provideMocker } from '../layers/mocks.js'
import { FACTS, type LastWords, type StartFact } from '../recording/facts.js'
import { Recorder } from '../recording/recorder.js'
import { throwAll } from '../support/errors.js'
import { processGlobal } from '../support/globals.js'
import { noticeIfIsolated } from '../worker/isolation-notice.js'
import { instructions, worker } from '../worker/worker.js'

/** What lasts as long as the worker does. */
export class WorkerCache {
  readonly id = randomUUID()
  readonly recorder = new Recorder()
  readonly cache: ContextCache
  filesBegun = 0
  /** Whether any module has called `contextFixture`. */
  hasFixtures = false
  /** Set while contexts start under a file's own stubs. */
  stubbed: StartFact['after']
  #hasStarted = false

  constructor() {
    const { recorder } = this
    this.cache = new ContextCache({
      starting: (definition, after, start) => {
        if (!this.#hasStarted) noticeIfIsolated()
        this.#hasStarted = true
        return ownStubs.keepingChangesOf(() =>
          contextStubs.watching(() => recorder.starting(definition, after ?? this.stubbed, start)),
        )
      },
      reused: (definition, context) => recorder.reused(definition, context),
      closed: (context) => recorder.closed(context),
      isUnneeded: (context) => recorder.isUnneeded(context),
    })
    worker().onCleanup(() => this.#end())
  }

  async #end(): Promise<void> {
    if (this.cache.contexts().length === 0) return
    vi.useRealTimers()
    const events = this.recorder.events && (this.recorder.events = [])
    await this.cache.closeAll()
    const errors = this.cache.takeErrors()
    if (instructions()?.managed) {
      const words: LastWords = { [FACTS]: events ?? [] }
      if (parentPort) parentPort.postMessage(words)
      else process.send?.(words)
    } else {
      // Vitest 4 may have printed its results by now, and it would then drop the error unseen.
      for (const error of errors) process.stderr.write(`\n${inspect(error)}\n`)
      if (errors.length > 0) await new Promise((resolve) => process.stderr.write('', resolve))
    }
    throwAll(errors, 'Several contexts failed to close.')
  }
}

export const workerCache = (): WorkerCache => processGlobal('cache', () => new WorkerCache())

provideMocker(createContextMock)
