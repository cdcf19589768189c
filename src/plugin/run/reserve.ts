import type { TestProject, Vitest } from 'vitest/node'
import type { Fact } from '../../recording/facts.js'
import { ContextError } from '../../support/errors.js'
import { Patches } from '../../support/patches.js'
import { environmentOf, type PlannedFile } from '../plan/plan.js'
import { EditLog } from './edits.js'
import { outfitOf, type Host, type Worker } from './worker.js'

/** A worker that has run files, with the families of the contexts that they have used. */
export interface Warm {
  readonly worker: Worker
  readonly families: Set<string>
}

interface Resting extends Warm {
  readonly project: TestProject
  readonly environment: string
  /** It has seen every edit from before this time. */
  readonly since: number
  readonly native: readonly string[]
}

/** Up to this many files for each warm worker, a rerun is over before another could have started. */
const FILES_PER_WARM_WORKER = 10

/** The workers that wait for the next run in watch mode. */
export class Reserve {
  readonly #edits: EditLog
  readonly #resting = new Set<Resting>()
  #isClosed = false

  constructor(vitest: Vitest) {
    this.#edits = new EditLog(vitest)
    process.on('exit', this.#onExit)
    // `onClose` comes after the global teardown, which may stop what the contexts are connected to.
    const patches = new Patches()
    let closing: Promise<unknown> | undefined
    patches.around(vitest, 'close', async (proceed) => {
      this.#isClosed = true
      await (closing ??= this.dismiss(() => true))
      process.off('exit', this.#onExit)
      patches.revert()
      return proceed()
    })
  }

  /** How many workers a rerun of these files is best off with. */
  seatsFor(project: TestProject, files: readonly PlannedFile[]): number {
    const families = new Set(files.map(({ family }) => family).filter(Boolean))
    const own = [...this.#resting].filter((each) => each.project === project && each.worker.isSound)
    const warm = own.filter((each) =>
      [...families].some((family) => each.families.has(family)),
    ).length
    return files.length <= warm * FILES_PER_WARM_WORKER ? warm : Infinity
  }

  /** The worker that suits a file best, with no old code left in it. */
  async take(host: Host, file: PlannedFile): Promise<Warm | undefined> {
    const { project } = host.options
    const outfit = outfitOf(host, file)
    for (;;) {
      const own = [...this.#resting].filter(
        (each) => each.project === project && each.environment === environmentOf(file),
      )
      const resting = own.find(({ families }) => families.has(file.family)) ?? own[0]
      if (!resting) return undefined
      this.#resting.delete(resting)
      const { worker, since, native } = resting
      const edits =
        worker.isSound && worker.outfit === outfit && this.#edits.since(since, project, native)
      worker.attach(host)
      const state = edits && (await worker.settle(edits).catch(() => undefined))
      if (state) reportFailures(project, state.failures)
      if (state && !state.spoilt) return resting
      await worker.stop().catch(() => {})
    }
  }

  /** Has a worker close all but its `keepWarm` contexts, and wait. Resolves to what has happened in it. */
  async rest(
    project: TestProject,
    { worker, families }: Warm,
    last: PlannedFile,
    runBegan: number,
  ): Promise<readonly Fact[]> {
    const { spoilt, events, failures, native } = await worker.settle({ paths: [], urls: [] })
    reportFailures(project, failures)
    if (spoilt || this.#isClosed) return [...(events as Fact[]), ...(await worker.stop())]
    worker.attach(undefined)
    this.#resting.add({
      worker,
      families,
      project,
      environment: environmentOf(last),
      since: runBegan,
      native,
    })
    return events as Fact[]
  }

  /** Closes some of them, with their contexts. */
  async dismiss(test: (warm: Warm) => boolean): Promise<void> {
    const chosen = [...this.#resting].filter(test)
    for (const each of chosen) this.#resting.delete(each)
    await Promise.allSettled(chosen.map(({ worker }) => worker.stop()))
  }

  readonly #onExit = (): void => {
    if (![...this.#resting].some(({ worker }) => worker.isSound)) return
    console.error(
      'context-harness: Vitest was ended by a signal, so `keepWarm` contexts ran no close hooks. Quit it with q or Ctrl+C.',
    )
  }
}

function reportFailures({ vitest }: TestProject, failures: readonly string[]): void {
  for (const text of failures) vitest.state.catchError(new ContextError(text), 'Teardown Error')
}
