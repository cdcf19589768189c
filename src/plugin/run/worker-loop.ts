import type { TestProject } from 'vitest/node'
import { Attempt } from '../../internals/main/attempt.js'
import { maxWorkersOf } from '../../internals/main/pool-ids.js'
import { showProgress } from '../../internals/main/progress.js'
import type { TransformsAhead } from '../../internals/main/transforms.js'
import { cancelFile, isCancelling, reportError } from '../../internals/main/vitest.js'
import { Worker, type Host } from '../../internals/main/worker.js'
import type { FileEnded, Instructions, MissingInternals } from '../../internals/protocol.js'
import { reason, type Reason } from '../../internals/reasons.js'
import { ContextError, isNamed, lines, messageOf } from '../../support/errors.js'
import type { Fact, FileFacts } from '../../vitest/recording/facts.js'
import { environmentOf, type PlannedFile } from '../plan/plan.js'
import { factsOf } from '../report/build-report.js'
import { counted } from '../report/report.js'
import type { DatabaseCopies } from './database-copies.js'
import { reportFailures, type IdleWorkers, type WarmWorker } from './idle-workers.js'
import { canStand, type Rechecks } from './rechecks.js'
import type { Retirements } from './retirements.js'
import type { Schedule, Timing, WorkerSlot } from './schedule.js'

/** One project's part in one run. */
export interface Run {
  readonly project: TestProject
  readonly began: number
  /** What every worker is told, besides the facts of its file. */
  readonly instructions: Partial<Instructions>
  /** Why every file must be isolated from now on, if it must. */
  isolateAll(this: void): Reason | undefined
  /** A worker has found that it cannot be shared. */
  turnOff(missing: MissingInternals): void
  /** Set if a file that fails on a used worker is to run again on a new one. */
  readonly rechecks: Rechecks | undefined
  readonly retirements: Retirements
  readonly copies: DatabaseCopies
  readonly transforms: TransformsAhead
  /** Where workers go after the run, if they are to outlive it. */
  readonly idleWorkers: IdleWorkers | undefined
}

const busy = new Set<WorkerLoop>()

/** On a signal Vitest exits at once, and there is no time left to close anything. */
function warnOfBusyWorkers(): void {
  const workers = `${counted(busy.size, 'worker')} ${busy.size === 1 ? 'was' : 'were'}`
  console.error(
    `context-harness: the run ended while ${workers} busy, so their contexts ran no close hooks. ` +
      'Check for what they keep outside the process.',
  )
}

const factsOfRun = ({ spec }: PlannedFile): FileFacts | undefined => factsOf(spec.testModule)

/** Whether a file has failed in a way in which every other file of its project would. */
const stopsProject = ({ spec }: PlannedFile): boolean =>
  spec.testModule?.errors().some((error) => isNamed(error, ['DatabaseSetupError'])) ?? false

function timingOf(file: PlannedFile, totalMs: number): Timing {
  const starts = factsOfRun(file)?.events.filter((fact) => fact.type === 'start') ?? []
  const duration = file.spec.testModule?.diagnostic().duration ?? 0
  return {
    totalMs,
    testMs: Math.max(
      starts.reduce((ms, start) => ms - start.ms, duration),
      0,
    ),
  }
}

/**
 * Takes files from a schedule and runs them one at a time, in the place of one of Vitest's workers. It
 * keeps a warm worker for each test environment, and starts a new one for each isolated file.
 */
export class WorkerLoop {
  readonly #run: Run
  readonly #schedule: Schedule
  readonly #host: Host
  readonly #slot: WorkerSlot = { finishedTold: 0 }
  readonly #warm = new Map<string, WarmWorker & { readonly ran: PlannedFile[] }>()

  constructor(run: Run, schedule: Schedule, host: Host) {
    this.#run = run
    this.#schedule = schedule
    this.#host = host
  }

  async work(): Promise<void> {
    const { vitest } = this.#run.project
    if (busy.add(this).size === 1) process.on('exit', warnOfBusyWorkers)
    try {
      while (!isCancelling(vitest)) {
        const file = await this.#schedule.next(this.#slot)
        if (!file) break
        await this.#runPlanned(file)
        if (stopsProject(file)) for (const { spec } of this.#schedule.cancel()) cancelFile(spec)
      }
      if (isCancelling(vitest)) for (const { spec } of this.#schedule.cancel()) cancelFile(spec)
    } finally {
      this.#schedule.leave(this.#slot)
      // Before Vitest hears that the files are done, so that a failed close is counted.
      await this.#releaseWarmWorkers()
      if (busy.delete(this) && busy.size === 0) process.off('exit', warnOfBusyWorkers)
    }
  }

  /** Warm contexts may hold a port that an isolated file had to itself before the plugin. */
  async #makeWayFor({ family }: PlannedFile): Promise<void> {
    if (this.#schedule.hasSharedFiles) return
    await this.#releaseWarmWorkers()
    if (family && maxWorkersOf(this.#run.project) === 1)
      await this.#run.idleWorkers?.dismiss(({ families }) => families.has(family))
  }

  /** A file's plan, with a worker of its own if sharing has stopped since the plan was made. */
  #adapted(planned: PlannedFile): PlannedFile {
    const { isolateAll, rechecks, retirements } = this.#run
    return {
      ...planned,
      isolated: planned.isolated ?? isolateAll() ?? rechecks?.reasonToStop ?? retirements.skip(),
    }
  }

  async #workerFor(file: PlannedFile): Promise<WarmWorker> {
    const warm = file.isolated
      ? undefined
      : (this.#warm.get(environmentOf(file)) ??
        (await this.#run.idleWorkers?.take(this.#host, file)))
    return warm ?? { worker: new Worker(this.#host, file), families: new Set() }
  }

  async #runPlanned(planned: PlannedFile): Promise<void> {
    const { rechecks, project } = this.#run
    const file = this.#adapted(planned)
    // A file that the plan had on a shared worker may want the port of that worker's context.
    if (planned.isolated) await this.#makeWayFor(file)
    else if (file.isolated) await this.#releaseWarmWorkers()
    const before = this.#warm.get(environmentOf(file))?.ran.map(({ name }) => name)
    const isProvisional = rechecks && before && !file.isolated && this.#host.request.type === 'run'
    const first = await this.#runFile(file, new Attempt(isProvisional ? 'provisional' : 'plain'))
    let { timing } = first
    if (first.stands) rechecks?.noteResult(timing, Boolean(before))
    else if (isCancelling(project.vitest)) cancelFile(file.spec)
    else {
      const repeat = new Attempt('repeat')
      timing = (await this.#runFile(file, repeat)).timing
      rechecks?.noteResult(timing, false)
      rechecks?.noteRepeat(file, repeat, before ?? [], first.timing.totalMs)
    }
    this.#schedule.done(this.#slot, planned, timing)
    if (!this.#warm.has(environmentOf(file)) && !file.isolated) this.#slot.isWarm = false
  }

  /** If the attempt does not stand, Vitest has heard nothing of it, and its worker has ended. */
  async #runFile(
    file: PlannedFile,
    attempt: Attempt,
  ): Promise<{ timing: Timing; stands: boolean }> {
    const began = performance.now()
    const ran = (!file.isolated && this.#warm.get(environmentOf(file))?.ran) || []
    const { worker, families } = await this.#workerFor(file)
    const isKept = ran.length === 0 && families.size > 0
    const isProvisional = attempt.kind === 'provisional'
    const stopShowing = isProvisional
      ? showProgress(this.#run.project.vitest, file.spec.taskId, file.name, attempt)
      : undefined
    const outcome = await this.#runOn(worker, file, attempt, began).catch((death: unknown) => ({
      death,
    }))
    stopShowing?.()
    const hasDied = 'death' in outcome
    const stands = !isProvisional || (!hasDied && canStand(attempt))
    if (stands) await worker.release(attempt)
    if (hasDied) this.#reportDeath(`while it ran ${file.name}`, outcome.death, !stands)
    const timing = timingOf(file, performance.now() - began)

    const { retireReason, ended } = hasDied ? {} : outcome
    if (stands && !file.isolated) this.#run.retirements.note(retireReason)
    if (stands) this.#completeFacts(file, isKept, retireReason, ended)
    reportFailures(this.#run.project, ended?.failures ?? [])
    if (stands && !hasDied && !retireReason && !file.isolated) {
      families.add(file.family)
      ran.push(file)
      this.#warm.set(environmentOf(file), { worker, families, ran })
      return { timing, stands }
    }
    if (!file.isolated) {
      this.#warm.delete(environmentOf(file))
      Object.assign(this.#slot, { isWarm: false, finishedTold: 0 })
    }
    await this.#end(stands ? file : (ran.at(-1) ?? file), worker, () => worker.stop())
    return { timing, stands }
  }

  /** Resolves to why the worker can run no other file, if it cannot. */
  async #runOn(
    worker: Worker,
    file: PlannedFile,
    attempt: Attempt,
    began: number,
  ): Promise<{ retireReason?: Reason | undefined; ended?: FileEnded | undefined }> {
    const { isolated } = file
    const instructions = {
      ...this.#run.instructions,
      managed: true,
      isCold: !isolated && !this.#slot.isWarm,
      isProvisional: attempt.kind === 'provisional',
      keepable: isolated ? undefined : file.keepable(),
      outlivesRun: Boolean(!isolated && this.#run.idleWorkers),
      runBegan: this.#run.began,
      isolated,
      finished: isolated ? [] : this.#schedule.finishedSince(this.#slot),
      ...file.needs,
    }
    const { ended, missing } = await worker.run(file, instructions, attempt, {
      contextReady: (cpuMs) => this.#schedule.ready(this.#slot, performance.now() - began, cpuMs),
      fetching: (url, environment) => this.#run.transforms.asked(url, environment),
      copyTaken: (url) => this.#run.copies.add(url, this.#run.project, this.#run.began),
    })
    if (missing) this.#run.turnOff(missing)
    if (isolated || missing) return { retireReason: isolated ? undefined : this.#run.isolateAll() }
    // A worker that says nothing has a test runner of the user's, in which nothing was put back.
    return { ended, retireReason: ended ? ended.retireReason : reason('own-runner') }
  }

  /** Adds what the worker could tell only after Vitest had taken the file's facts. */
  #completeFacts(
    file: PlannedFile,
    isOnKeptWorker: boolean,
    retireReason: Reason | undefined,
    ended: FileEnded | undefined,
  ): void {
    const facts = factsOfRun(file)
    if (!facts) return
    if (isOnKeptWorker) facts.followsEarlierRun = true
    if (ended?.packages) facts.packages = ended.packages
    facts.events.push(...((ended?.events ?? []) as Fact[]))
    if (!retireReason) return
    facts.isolated = retireReason.text
    facts.isolatedKind = retireReason.kind
  }

  async #releaseWarmWorkers(): Promise<void> {
    const { project, idleWorkers, began } = this.#run
    const all = [...this.#warm.values()]
    this.#warm.clear()
    for (const warm of all) {
      const { worker, ran } = warm
      const last = ran.at(-1) as PlannedFile
      await this.#end(last, worker, () =>
        idleWorkers ? idleWorkers.add(project, warm, last, began) : worker.stop(),
      )
    }
  }

  /** Adds what happens as a worker ends to the facts of its last file. */
  async #end(last: PlannedFile, worker: Worker, end: () => Promise<unknown[]>): Promise<void> {
    try {
      const events = await end()
      factsOfRun(last)?.events.push(...(events as Fact[]))
    } catch (cause) {
      await worker.kill()
      this.#reportDeath(`while it closed its contexts, after ${last.name}`, cause)
    }
  }

  #reportDeath(when: string, cause: unknown, isRechecked = false): void {
    const { vitest } = this.#run.project
    if (isCancelling(vitest)) return
    const message = lines(
      `A worker died ${when}: ${messageOf(cause)}`,
      'Its contexts ran no close hooks, so check for what they keep outside the process. Later files get a new worker.',
    )
    if (isRechecked) vitest.logger.warn(`context-harness: ${message}`)
    else reportError(vitest, new ContextError(message, { cause }), 'Unhandled Error')
  }
}
