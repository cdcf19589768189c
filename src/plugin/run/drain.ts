import type { RunnerTestFile } from 'vitest'
import type { TestProject } from 'vitest/node'
import { factsOf } from '../../report/build-report.js'
import { counted } from '../../report/report.js'
import { ContextError, lines, messageOf } from '../../support/errors.js'
import { groupBy } from '../../support/group-by.js'
import type { PlannedFile } from '../plan/plan.js'
import type { Drain, Worker } from './pool.js'
import { Schedule, type Order, type Seat } from './schedule.js'

/** Files can share a worker only if this is equal. */
const environmentOf = (file: PlannedFile): string => JSON.stringify(file.environment)

/** Makes the function by which each of Vitest's workers takes its share of a project's files. */
export function drainOf(
  project: TestProject,
  files: readonly PlannedFile[],
  order: Order,
  runBegan: number,
): Drain {
  const schedules = new Map<string, Schedule>()
  // A given order holds across environments.
  const parts = groupBy(files, (file) => (order === 'by-context' ? environmentOf(file) : ''))
  for (const members of parts.values()) {
    const schedule = new Schedule(members, order)
    for (const { spec } of members) schedules.set(spec.moduleId, schedule)
  }
  return async (paths, spawn) => {
    for (const schedule of new Set(paths.map((path) => schedules.get(path)))) {
      if (!schedule)
        throw new ContextError(`Vitest asked for a file that was not planned: ${paths.join(', ')}`)
      await new Shift(project, schedule, spawn, runBegan).work()
    }
  }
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
class Shift {
  readonly #project: TestProject
  readonly #schedule: Schedule
  readonly #spawn: Parameters<Drain>[1]
  readonly #runBegan: number
  readonly #seat: Seat = { told: 0 }
  readonly #warm = new Map<string, { readonly worker: Worker; readonly last: PlannedFile }>()

  constructor(
    project: TestProject,
    schedule: Schedule,
    spawn: Parameters<Drain>[1],
    runBegan: number,
  ) {
    this.#project = project
    this.#schedule = schedule
    this.#spawn = spawn
    this.#runBegan = runBegan
  }

  async work(): Promise<void> {
    const { vitest } = this.#project
    if (busy.add(this).size === 1) process.on('exit', warnOfBusyWorkers)
    try {
      while (!this.#isCancelled()) {
        const file = await this.#schedule.next(this.#seat)
        if (!file) break
        // Its contexts may hold a port that the isolated file had to itself before the plugin.
        if (file.isolated && !this.#schedule.hasSharedFiles) await this.#stopWarm()
        await this.#run(file)
      }
      if (this.#isCancelled()) {
        const skipped = this.#schedule.cancel().map(({ spec }) => ({ filepath: spec.moduleId }))
        vitest.state.cancelFiles(skipped as never, this.#project)
      }
    } finally {
      this.#schedule.leave(this.#seat)
      // Before Vitest hears that the files are done, so that a failed close is counted.
      await this.#stopWarm()
      if (busy.delete(this) && busy.size === 0) process.off('exit', warnOfBusyWorkers)
    }
  }

  #isCancelled(): boolean {
    return Reflect.get(this.#project.vitest, 'isCancelling') === true
  }

  async #run(file: PlannedFile): Promise<void> {
    const began = performance.now()
    const { isolated } = file
    const environment = environmentOf(file)
    const worker = (!isolated && this.#warm.get(environment)?.worker) || this.#spawn(file)
    const putsBack = !isolated && this.#project.config.isolate
    let isFit = false
    const finished = isolated ? [] : this.#schedule.finishedSince(this.#seat)
    try {
      const state = await worker.run(file, {
        managed: true,
        putsBack,
        runBegan: this.#runBegan,
        isolated,
        finished,
        ...file.needs,
      })
      // A worker that says nothing has a test runner of the user's, in which nothing was put back.
      const spoilt = state ? state.spoilt : 'its test runner does not extend that of Vitest'
      isFit = !putsBack || !spoilt
      if (!isFit) Object.assign(factsOf(this.#taskOf(file)) ?? {}, { isolated: spoilt })
    } catch (cause) {
      this.#died(`while it ran ${file.name}`, cause)
    }
    if (!isolated && isFit) this.#warm.set(environment, { worker, last: file })
    else if (!isolated) this.#warm.delete(environment)
    const task = this.#taskOf(file)
    const starts = factsOf(task)?.events.filter((fact) => fact.type === 'start') ?? []
    const testMs = starts.reduce((ms, start) => ms - start.ms, task?.result?.duration ?? 0)
    this.#schedule.done(this.#seat, file, {
      totalMs: performance.now() - began,
      testMs: Math.max(testMs, 0),
    })
    if (!isolated && !isFit) Object.assign(this.#seat, { isWarm: false, told: 0 })
    if (isolated || !isFit) await this.#stop(worker, file)
  }

  async #stopWarm(): Promise<void> {
    const warm = [...this.#warm.values()]
    this.#warm.clear()
    for (const { worker, last } of warm) await this.#stop(worker, last)
  }

  async #stop(worker: Worker, last: PlannedFile): Promise<void> {
    try {
      const events = await worker.stop()
      factsOf(this.#taskOf(last))?.events.push(...events)
    } catch (cause) {
      this.#died(`while it closed its contexts, after ${last.name}`, cause)
    }
  }

  #taskOf({ spec }: PlannedFile): RunnerTestFile | undefined {
    return this.#project.vitest.state.idMap.get(spec.taskId) as RunnerTestFile | undefined
  }

  #died(when: string, cause: unknown): void {
    if (this.#isCancelled()) return
    const message = lines(
      `A worker died ${when}: ${messageOf(cause)}`,
      'Its contexts ran no close hooks, so check for what they keep outside the process. Later files get a new worker.',
    )
    this.#project.vitest.state.catchError(new ContextError(message, { cause }), 'Unhandled Error')
  }
}
