import type { RunnerTestFile } from 'vitest'
import type { TestProject } from 'vitest/node'
import type { Fact } from '../../recording/facts.js'
import { factsOf } from '../../report/build-report.js'
import { counted } from '../../report/report.js'
import { ContextError, lines, messageOf } from '../../support/errors.js'
import type { Reload } from '../../worker/instructions.js'
import { environmentOf, type PlannedFile } from '../plan/plan.js'
import { maxWorkersOf } from './pool-ids.js'
import type { Reserve, Warm } from './reserve.js'
import type { Schedule, Seat } from './schedule.js'
import { Worker, type Host } from './worker.js'

/** One project's part in one run. */
export interface Run {
  readonly project: TestProject
  readonly began: number
  /** The mode that is in force now. */
  reload(): Reload | undefined
  /** A worker has found that it cannot reload. */
  giveUpReloading(): void
  /** Where workers go after the run, if they are to outlive it. */
  readonly reserve: Reserve | undefined
}

const busy = new Set<Shift>()

/** On a signal Vitest exits at once, and there is no time left to close anything. */
function warnOfBusyWorkers(): void {
  const workers = `${counted(busy.size, 'worker')} ${busy.size === 1 ? 'was' : 'were'}`
  console.error(
    `context-harness: the run ended while ${workers} busy, so their contexts ran no close hooks. ` +
      'Check for what they keep outside the process.',
  )
}

/** One worker's time on one schedule. It keeps a warm process for each environment, and makes others for isolated files. */
export class Shift {
  readonly #run: Run
  readonly #schedule: Schedule
  readonly #host: Host
  readonly #seat: Seat = { told: 0 }
  readonly #warm = new Map<string, Warm & { readonly last: PlannedFile }>()

  constructor(run: Run, schedule: Schedule, host: Host) {
    this.#run = run
    this.#schedule = schedule
    this.#host = host
  }

  async work(): Promise<void> {
    const { project } = this.#run
    if (busy.add(this).size === 1) process.on('exit', warnOfBusyWorkers)
    try {
      while (!this.#isCancelled()) {
        const file = await this.#schedule.next(this.#seat)
        if (!file) break
        if (file.isolated) await this.#makeWayFor(file)
        await this.#runFile(file)
      }
      if (this.#isCancelled()) {
        const skipped = this.#schedule.cancel().map(({ spec }) => ({ filepath: spec.moduleId }))
        project.vitest.state.cancelFiles(skipped as never, project)
      }
    } finally {
      this.#schedule.leave(this.#seat)
      // Before Vitest hears that the files are done, so that a failed close is counted.
      await this.#letWarmGo()
      if (busy.delete(this) && busy.size === 0) process.off('exit', warnOfBusyWorkers)
    }
  }

  #isCancelled(): boolean {
    return Reflect.get(this.#run.project.vitest, 'isCancelling') === true
  }

  /** Warm contexts may hold a port that an isolated file had to itself before the plugin. */
  async #makeWayFor({ family }: PlannedFile): Promise<void> {
    if (this.#schedule.hasSharedFiles) return
    await this.#letWarmGo()
    if (family && maxWorkersOf(this.#run.project) === 1)
      await this.#run.reserve?.dismiss(({ families }) => families.has(family))
  }

  async #workerFor(file: PlannedFile): Promise<Warm> {
    const warm = file.isolated
      ? undefined
      : (this.#warm.get(environmentOf(file)) ?? (await this.#run.reserve?.take(this.#host, file)))
    return warm ?? { worker: new Worker(this.#host, file), families: new Set() }
  }

  async #runFile(planned: PlannedFile): Promise<void> {
    const began = performance.now()
    const file = this.#run.reload() ? planned : { ...planned, ...planned.withoutReload }
    const { isolated, putsBack } = file
    const { worker, families } = await this.#workerFor(file)
    const reload = isolated ? undefined : this.#run.reload()
    let isFit = false
    try {
      const state = await worker.run(file, {
        managed: true,
        putsBack,
        reload,
        outlivesRun: Boolean(reload && this.#run.reserve),
        runBegan: this.#run.began,
        isolated,
        finished: isolated ? [] : this.#schedule.finishedSince(this.#seat),
        ...file.needs,
      })
      const hasFailedToReload = reload && !state?.reloads
      if (hasFailedToReload) this.#run.giveUpReloading()
      // A worker that says nothing has a test runner of the user's, in which nothing was put back.
      const spoilt = state ? state.spoilt : 'its test runner does not extend that of Vitest'
      const reason = (hasFailedToReload && file.withoutReload.isolated) || spoilt
      isFit = !putsBack || !reason
      if (!isFit) Object.assign(factsOf(this.#taskOf(file)) ?? {}, { isolated: reason })
    } catch (cause) {
      this.#died(`while it ran ${file.name}`, cause)
    }
    if (!isolated && isFit)
      this.#warm.set(environmentOf(file), {
        worker,
        families: families.add(file.family),
        last: file,
      })
    else if (!isolated) this.#warm.delete(environmentOf(file))
    const task = this.#taskOf(file)
    const starts = factsOf(task)?.events.filter((fact) => fact.type === 'start') ?? []
    const testMs = starts.reduce((ms, start) => ms - start.ms, task?.result?.duration ?? 0)
    this.#schedule.done(this.#seat, planned, {
      totalMs: performance.now() - began,
      testMs: Math.max(testMs, 0),
    })
    if (!isolated && !isFit) Object.assign(this.#seat, { isWarm: false, told: 0 })
    if (isolated || !isFit) await this.#end(file, worker, () => worker.stop())
  }

  async #letWarmGo(): Promise<void> {
    const { project, reserve, began } = this.#run
    const all = [...this.#warm.values()]
    this.#warm.clear()
    for (const warm of all) {
      const { worker, last } = warm
      await this.#end(last, worker, () =>
        reserve && this.#run.reload() ? reserve.rest(project, warm, last, began) : worker.stop(),
      )
    }
  }

  async #end(
    last: PlannedFile,
    worker: Worker,
    end: () => Promise<readonly Fact[]>,
  ): Promise<void> {
    try {
      const events = await end()
      factsOf(this.#taskOf(last))?.events.push(...events)
    } catch (cause) {
      await worker.kill()
      this.#died(`while it closed its contexts, after ${last.name}`, cause)
    }
  }

  #taskOf({ spec }: PlannedFile): RunnerTestFile | undefined {
    return this.#run.project.vitest.state.idMap.get(spec.taskId) as RunnerTestFile | undefined
  }

  #died(when: string, cause: unknown): void {
    if (this.#isCancelled()) return
    const message = lines(
      `A worker died ${when}: ${messageOf(cause)}`,
      'Its contexts ran no close hooks, so check for what they keep outside the process. Later files get a new worker.',
    )
    this.#run.project.vitest.state.catchError(
      new ContextError(message, { cause }),
      'Unhandled Error',
    )
  }
}
