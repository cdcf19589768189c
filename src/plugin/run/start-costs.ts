import { availableParallelism } from 'node:os'
import { environmentOf, type PlannedFile } from '../plan/plan.js'
import { Note } from './notes.js'

/** What it took a new worker to get ready for its first tests, with its imports and its context's start. */
interface Start {
  readonly ms: number
  /** The processor time of all its threads. */
  readonly cpuMs: number
}

/**
 * Starts that run side by side slow each other down once the cores are busy. From the last run of the same
 * files, this tells when one more worker would cost more than it saves.
 */
export class StartCosts {
  readonly #note: Note
  readonly #families: number
  /** The last run's cheapest start, and the time of all its files apart from the workers' starts. */
  readonly #last: (Start & { readonly workMs: number }) | undefined
  /** The first start of each worker in this run. */
  readonly #starts = new Map<object, Start>()
  #filesLeft: number
  #totalMs = 0
  /** When the first worker asked for a file. */
  #began: number | undefined

  private constructor(note: Note, shared: readonly PlannedFile[]) {
    this.#note = note
    this.#families = new Set(shared.map(({ family }) => family)).size
    this.#filesLeft = shared.length
    const [ms = NaN, cpuMs = NaN, workMs = NaN] = note.read()?.map(Number) ?? []
    this.#last = Number.isFinite(ms + cpuMs + workMs) ? { ms, cpuMs, workMs } : undefined
  }

  /** For all the files of a run. Undefined if a waiting worker could have taken files of another kind. */
  static of(files: readonly PlannedFile[]): StartCosts | undefined {
    const shared = files.filter(({ isolated }) => !isolated)
    // A run of one file leaves the note of the whole suite alone.
    const project = shared[1]?.spec.project
    if (!project || new Set(files.map(environmentOf)).size > 1) return undefined
    const names = shared.map(({ name }) => name).sort()
    return new StartCosts(new Note(project, 'starts', '', () => names), shared)
  }

  /** Whether a new worker should leave the files to the `workers` that have begun, for now. */
  isEnough(workers: number): boolean {
    const now = performance.now()
    this.#began ??= now
    if (!this.#last) return false
    const { ms, cpuMs, workMs } = this.#last
    // Once the run is late by a whole start, it is no longer like the last.
    if (now - this.#began > 2 * ms + workMs) return false
    // Node compiles and collects garbage on other threads, so a start can keep two cores busy.
    const cores = availableParallelism()
    if (workers < cores / 2 || workers < this.#families) return false
    const savedMs = workMs / workers - workMs / (workers + 1)
    // Half of one more start is taken to fit in the time that the others leave.
    return savedMs < cpuMs / 2 / cores
  }

  noteStart(worker: object, start: Start): void {
    if (!this.#starts.has(worker)) this.#starts.set(worker, start)
  }

  /** A file that was to share a worker has ended. After the last one, the note is written. */
  noteFile(totalMs: number): void {
    this.#totalMs += totalMs
    if (--this.#filesLeft > 0) return
    const starts = [...this.#starts.values()].sort((a, b) => a.cpuMs - b.cpuMs)
    const workMs = starts.reduce((rest, { ms }) => rest - ms, this.#totalMs)
    if (starts[0]) this.#note.write(starts[0].ms, starts[0].cpuMs, workMs)
  }
}
