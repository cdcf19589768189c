import { Attempt, type AttemptKind } from '../../internals/main/attempt.js'
import { showProgress } from '../../internals/main/progress.js'
import { isCancelling, reportError } from '../../internals/main/vitest.js'
import type { FileListener, Worker } from '../../internals/main/worker.js'
import type { FileEnded, Instructions } from '../../internals/protocol.js'
import { reason, type Reason } from '../../internals/reasons.js'
import { ContextError, lines, messageOf } from '../../support/errors.js'
import type { Fact } from '../../vitest/recording/facts.js'
import type { PlannedFile } from '../plan/plan.js'
import { factsOf } from '../report/build-report.js'
import { reportFailures, type WarmWorker } from './idle-workers.js'
import type { Run } from './run.js'

/** How one attempt at a file has ended. */
export interface Outcome {
  readonly seat: Seat
  readonly attempt: Attempt
  readonly ms: number
  readonly ended: FileEnded | undefined
  /** Set if the worker has died. */
  readonly death: { readonly cause: unknown } | undefined
}

/** What a worker's loop adds to each attempt. */
export interface Briefing {
  readonly instructions: Partial<Instructions>
  /** Whether every other file that could share a worker has begun. */
  isLast(): boolean
  readonly contextReady: FileListener['contextReady']
}

/** A worker's part in one run: the files whose results it has given, and whether it can take another. */
export class Seat implements WarmWorker {
  readonly worker: Worker
  readonly families: Set<string>
  readonly ran: PlannedFile[] = []
  readonly #run: Run
  #retireReason: Reason | undefined
  #hasDied = false

  constructor(run: Run, { worker, families }: WarmWorker) {
    this.#run = run
    this.worker = worker
    this.families = families
  }

  /** Whether it has run a file, in this run or in an earlier one. */
  get isUsed(): boolean {
    return this.families.size > 0
  }

  get retireReason(): Reason | undefined {
    return this.#retireReason
  }

  get canGoOn(): boolean {
    return !this.#hasDied && !this.#retireReason
  }

  async attempt(file: PlannedFile, kind: AttemptKind, briefing: Briefing): Promise<Outcome> {
    const { project } = this.#run
    const attempt = new Attempt(kind, project.config.root)
    const began = performance.now()
    const stopShowing =
      kind === 'only'
        ? undefined
        : showProgress(project.vitest, file.spec.taskId, file.name, attempt)
    let [ended, death]: [Outcome['ended'], Outcome['death']] = [undefined, undefined]
    try {
      ended = await this.#runOnWorker(file, attempt, briefing)
    } catch (cause) {
      this.#hasDied = true
      death = { cause }
    }
    stopShowing?.()
    reportFailures(project, ended?.failures ?? [])
    return { seat: this, attempt, ms: performance.now() - began, ended, death }
  }

  /** Closes all its contexts, and resolves to whether it had any. The packages stay as they are. */
  async closeContexts(): Promise<boolean> {
    const answer = await this.worker
      .applyEdits({ paths: [], urls: [], dropsAll: true })
      .catch(() => undefined)
    reportFailures(this.#run.project, answer?.failures ?? [])
    this.#retireReason ??= answer?.retireReason
    return Boolean(answer?.events.length)
  }

  /** Ends its part, and adds what happens meanwhile to the facts of its last file. */
  async end(
    last = this.ran.at(-1),
    end: () => Promise<unknown[]> = () => this.worker.stop(),
  ): Promise<void> {
    try {
      const events = await end()
      factsOf(last?.spec.testModule)?.events.push(...(events as Fact[]))
    } catch (cause) {
      await this.worker.kill()
      this.reportDeath(`while it closed its contexts${last ? `, after ${last.name}` : ''}`, cause)
    }
  }

  reportDeath(when: string, cause: unknown, advice?: string): void {
    const { vitest } = this.#run.project
    if (isCancelling(vitest)) return
    const message = lines(
      `A worker died ${when}: ${messageOf(cause)}`,
      'Its contexts ran no close hooks, so check for what they keep outside the process. Later files get a new worker.',
      advice,
    )
    reportError(vitest, new ContextError(message, { cause }), 'Unhandled Error')
  }

  async #runOnWorker(
    file: PlannedFile,
    attempt: Attempt,
    briefing: Briefing,
  ): Promise<FileEnded | undefined> {
    const run = this.#run
    const { isolated } = file
    const mayBeOnlyFile =
      attempt.kind === 'only' && !this.isUsed && !run.idleWorkers && !run.instructions.inspects
    const instructions = (): Instructions => ({
      ...run.instructions,
      ...briefing.instructions,
      ...file.needs,
      managed: true,
      isProvisional: attempt.kind === 'first' || attempt.kind === 'confirmation',
      keepable: isolated ? undefined : file.keepable(),
      outlivesRun: Boolean(!isolated && run.idleWorkers),
      runBegan: run.began,
      isolated,
      isOnlyFile: mayBeOnlyFile && briefing.isLast(),
    })
    const { given, ended, missing } = await this.worker.run(file, instructions, attempt, {
      contextReady: briefing.contextReady,
      fetching: (url, environment) => run.transforms.asked(url, environment),
      copyTaken: (url) => run.copies.add(url, run.project, run.began),
    })
    if (missing) run.turnOff(missing)
    if (isolated || given.isOnlyFile) return undefined
    // A worker that says nothing has a test runner of the user's, in which nothing was put back.
    const silence = missing ? run.isolateAll() : reason('own-runner')
    this.#retireReason ??= ended && !missing ? ended.retireReason : silence
    return missing ? undefined : ended
  }
}
