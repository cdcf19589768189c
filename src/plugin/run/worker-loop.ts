import type { AttemptKind } from '../../internals/main/attempt.js'
import { maxWorkersOf } from '../../internals/main/pool-ids.js'
import { cancelFile, isCancelling } from '../../internals/main/vitest.js'
import { Worker, type Host } from '../../internals/main/worker.js'
import { isNamed } from '../../support/errors.js'
import type { Fact, RecheckFact } from '../../vitest/recording/facts.js'
import { environmentOf, type PlannedFile } from '../plan/plan.js'
import { factsOf } from '../report/build-report.js'
import { counted } from '../report/report.js'
import { needsRecheck, recheck } from './recheck.js'
import type { Run } from './run.js'
import type { Schedule, Timing, WorkerSlot } from './schedule.js'
import { Seat, type Outcome } from './seat.js'

const busy = new Set<WorkerLoop>()

/** On a signal Vitest exits at once, and there is no time left to close anything. */
function warnOfBusyWorkers(): void {
  const workers = `${counted(busy.size, 'worker')} ${busy.size === 1 ? 'was' : 'were'}`
  console.error(
    `context-harness: the run ended while ${workers} busy, so their contexts ran no close hooks. ` +
      'Check for what they keep outside the process.',
  )
}

/** Whether a file has failed in a way in which every other file of its project would. */
const stopsProject = ({ spec }: PlannedFile): boolean =>
  spec.testModule?.errors().some((error) => isNamed(error, ['DatabaseSetupError'])) ?? false

function timingOf({ spec }: PlannedFile, totalMs: number): Timing {
  const starts = factsOf(spec.testModule)?.events.filter((fact) => fact.type === 'start') ?? []
  const duration = spec.testModule?.diagnostic().duration ?? 0
  const testMs = starts.reduce((ms, start) => ms - start.ms, duration)
  return { totalMs, testMs: Math.max(testMs, 0) }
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
  readonly #warm = new Map<string, Seat>()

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

  async #runPlanned(planned: PlannedFile): Promise<void> {
    const file = this.#adapted(planned)
    // A file that the plan had on a shared worker may want the port of that worker's context.
    if (planned.isolated) await this.#makeWayFor(file)
    else if (file.isolated) await this.#releaseWarmWorkers()
    const seat = await this.#seatFor(file)
    const timing = await this.#runFile(file, seat)
    this.#schedule.done(this.#slot, planned, timing)
    if (!this.#warm.has(environmentOf(file)) && !file.isolated) this.#slot.isWarm = false
  }

  /** Runs a file until one attempt stands, and gives that to Vitest. */
  async #runFile(file: PlannedFile, seat: Seat): Promise<Timing> {
    const { rechecks, project } = this.#run
    const { isUsed } = seat
    const isProvisional = rechecks && isUsed && this.#host.request.type === 'run'
    const isCancelled = (): boolean => isCancelling(project.vitest)
    const first = await this.#attempt(file, seat, isProvisional ? 'first' : 'only')
    if (!isProvisional || !needsRecheck(first) || isCancelled()) {
      const timing = await this.#letStand(file, first, undefined)
      rechecks?.noteResult(timing, isUsed)
      return timing
    }
    const began = performance.now()
    const { stands, dropped, fact } = await recheck(first, {
      newSeat: () => this.#newSeat(file),
      attempt: (each, kind) => this.#attempt(file, each, kind),
      isCancelled,
    })
    const totalMs = first.ms + performance.now() - began
    dropped.attempt.attachments.remove()
    await dropped.seat.end()
    const timing = await this.#letStand(file, stands, fact)
    const repeat = stands === first ? dropped : stands
    rechecks.noteRecheck(file, fact, { ...timing, totalMs: repeat.ms }, totalMs - repeat.ms)
    return timing
  }

  #attempt(file: PlannedFile, seat: Seat, kind: AttemptKind): Promise<Outcome> {
    const slot = this.#slot
    const began = performance.now()
    // A recheck's attempts tell the schedule nothing, and close no context that the file has needed.
    const isPlanned = !file.isolated && (kind === 'only' || kind === 'first')
    const finished = isPlanned ? this.#schedule.finishedSince(slot) : []
    return seat.attempt(file, kind, {
      instructions: { isCold: isPlanned && !slot.isWarm, finished },
      isLast: () => !this.#schedule.hasSharedFiles,
      contextReady: (cpuMs) => this.#schedule.ready(slot, performance.now() - began, cpuMs),
    })
  }

  /** Gives an attempt's results to Vitest. Its worker then waits for the next file, or ends. */
  async #letStand(
    file: PlannedFile,
    { seat, attempt, ms, ended, death }: Outcome,
    rechecked: RecheckFact | undefined,
  ): Promise<Timing> {
    const { retireReason } = seat
    await seat.worker.release(attempt)
    attempt.attachments.remove()
    const advice = 'It had run other files. If this one passes alone, list it in `isolate`.'
    if (death)
      seat.reportDeath(`while it ran ${file.name}`, death.cause, seat.isUsed ? advice : undefined)
    const facts = factsOf(file.spec.testModule)
    if (facts) {
      facts.events.push(...((ended?.events ?? []) as Fact[]))
      facts.packages = ended?.packages
      facts.recheck = rechecked
      facts.isolated = retireReason?.text ?? facts.isolated
      facts.isolatedKind = retireReason?.kind ?? facts.isolatedKind
    }
    const timing = timingOf(file, ms)
    if (!file.isolated) this.#keep(file, seat)
    if (file.isolated || !seat.canGoOn) await seat.end(file)
    return timing
  }

  #keep(file: PlannedFile, seat: Seat): void {
    const environment = environmentOf(file)
    this.#run.retirements.note(seat.retireReason)
    // A new worker has been told of no finished context.
    if (!seat.canGoOn || !seat.isUsed) this.#slot.finishedTold = 0
    seat.families.add(file.family)
    seat.ran.push(file)
    if (seat.canGoOn) this.#warm.set(environment, seat)
    else this.#warm.delete(environment)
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

  async #seatFor(file: PlannedFile): Promise<Seat> {
    if (file.isolated) return this.#newSeat(file)
    const warm = this.#warm.get(environmentOf(file))
    const idle = warm ? undefined : await this.#run.idleWorkers?.take(this.#host, file)
    return warm ?? (idle ? new Seat(this.#run, idle) : this.#newSeat(file))
  }

  #newSeat(file: PlannedFile): Seat {
    return new Seat(this.#run, { worker: new Worker(this.#host, file), families: new Set() })
  }

  async #releaseWarmWorkers(): Promise<void> {
    const { project, idleWorkers, began } = this.#run
    const seats = [...this.#warm.values()]
    this.#warm.clear()
    for (const seat of seats) {
      const last = seat.ran.at(-1) as PlannedFile
      await seat.end(last, idleWorkers && (() => idleWorkers.add(project, seat, last, began)))
    }
  }
}
