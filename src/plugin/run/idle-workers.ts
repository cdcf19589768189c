import type { TestProject, Vitest } from 'vitest/node'
import { beforeClose, reportError } from '../../internals/main/vitest.js'
import { startOptionsKey, type Host, type Worker } from '../../internals/main/worker.js'
import { ContextError } from '../../support/errors.js'
import { environmentOf, type PlannedFile } from '../plan/plan.js'
import { EditLog } from './edits.js'

/** A worker that has run files, with the families of the contexts that those files used. */
export interface WarmWorker {
  readonly worker: Worker
  readonly families: Set<string>
}

interface IdleWorker extends WarmWorker {
  readonly project: TestProject
  readonly environment: string
  /** The worker has seen every edit from before this time. */
  readonly since: number
  readonly hasSpawned: boolean
}

/** Up to this many files for each warm worker, a rerun is over before another worker could have started. */
const FILES_PER_WARM_WORKER = 10

/** The workers that wait for the next run in watch mode. */
export class IdleWorkers {
  readonly #edits: EditLog
  readonly #idle = new Set<IdleWorker>()
  #isClosed = false

  constructor(vitest: Vitest) {
    this.#edits = new EditLog(vitest)
    process.on('exit', this.#onExit)
    // The global teardown may stop a server that the contexts are connected to.
    beforeClose(vitest, async () => {
      this.#isClosed = true
      await this.dismiss(() => true)
      process.off('exit', this.#onExit)
    })
  }

  /** How many workers a rerun of these files is best off with. */
  maxSlotsFor(project: TestProject, files: readonly PlannedFile[]): number {
    const families = [...new Set(files.map(({ family }) => family).filter(Boolean))]
    const own = [...this.#idle].filter((each) => each.project === project && each.worker.isUsable)
    const warm = own.filter((each) => families.some((family) => each.families.has(family))).length
    return files.length <= warm * FILES_PER_WARM_WORKER ? warm : Infinity
  }

  /** The worker that suits a file best, with no old code left in it. */
  async take(host: Host, file: PlannedFile): Promise<WarmWorker | undefined> {
    const { project } = host.options
    for (;;) {
      const own = [...this.#idle].filter(
        (each) => each.project === project && each.environment === environmentOf(file),
      )
      const idle = own.find(({ families }) => families.has(file.family)) ?? own[0]
      if (!idle) return undefined
      this.#idle.delete(idle)
      const { worker, since, hasSpawned } = idle
      const fits = worker.isUsable && worker.startOptionsKey === startOptionsKey(host, file)
      const edits = fits && this.#edits.since(since, project, hasSpawned)
      worker.attach(host)
      const answer = edits && (await worker.applyEdits(edits).catch(() => undefined))
      if (answer) reportFailures(project, answer.failures)
      if (answer && !answer.retireReason) return idle
      await worker.stop().catch(() => {})
    }
  }

  /** Has a worker close all but its warm contexts, and wait. Resolves to the facts of those closes. */
  async add(
    project: TestProject,
    { worker, families }: WarmWorker,
    last: PlannedFile,
    runBegan: number,
  ): Promise<unknown[]> {
    const { retireReason, events, failures, hasSpawned } = await worker.applyEdits({
      paths: [],
      urls: [],
      isEndOfRun: true,
    })
    reportFailures(project, failures)
    if (retireReason || this.#isClosed) return [...events, ...(await worker.stop())]
    worker.attach(undefined)
    const environment = environmentOf(last)
    this.#idle.add({ worker, families, project, environment, since: runBegan, hasSpawned })
    return [...events]
  }

  /** Stops some idle workers, which closes their contexts. */
  async dismiss(test: (warm: WarmWorker) => boolean): Promise<void> {
    const chosen = [...this.#idle].filter(test)
    for (const each of chosen) this.#idle.delete(each)
    await Promise.allSettled(chosen.map(({ worker }) => worker.stop()))
  }

  readonly #onExit = (): void => {
    if (![...this.#idle].some(({ worker }) => worker.isUsable)) return
    console.error(
      'context-harness: Vitest was ended by a signal, so warm contexts ran no close hooks. Quit it with q or Ctrl+C.',
    )
  }
}

export function reportFailures({ vitest }: TestProject, failures: readonly string[]): void {
  for (const text of failures) reportError(vitest, new ContextError(text), 'Teardown Error')
}
