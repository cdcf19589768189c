import { reason, type Reason } from '../../internals/reasons.js'
import type { RecheckFact } from '../../vitest/recording/facts.js'
import type { PlannedFile } from '../plan/plan.js'
import { Note } from './notes.js'
import type { Timing } from './schedule.js'

/** Fewer rechecks than this say nothing of the rest of a suite. */
const MIN_RECHECKS = 3

/** One project's rechecks in one run: what they have cost, and which files have needed one before. */
export class RecheckCosts {
  #count = 0
  #excused = 0
  #lostMs = 0
  #savedMs = 0
  /** What the last new worker took beyond its file's tests. */
  #startMs = 0

  /** Why no further file is to meet a used worker, if none is. */
  get reasonToStop(): Reason | undefined {
    // Files that fail anywhere say little of sharing, and must not cost a slow context its sharing at once.
    const isClear = this.#excused >= MIN_RECHECKS || this.#count >= 2 * MIN_RECHECKS
    const margin = isClear ? 0 : this.#startMs
    const isLosing = this.#count >= MIN_RECHECKS && this.#lostMs > this.#savedMs + margin
    return isLosing ? reason('rechecks-cost-more') : undefined
  }

  /** A file's plan, with a worker of its own if it has needed one in an earlier run. */
  recall(file: PlannedFile): PlannedFile {
    const hasFailed = !file.isolated && noteOn(file).read()
    return hasFailed ? { ...file, isolated: reason('failed-when-shared') } : file
  }

  /** A file's result has stood, on a new worker or on a used one. */
  noteResult({ totalMs, testMs }: Timing, wasUsed: boolean): void {
    if (wasUsed) this.#savedMs += Math.max(this.#startMs - (totalMs - testMs), 0)
    else this.#startMs = totalMs - testMs
  }

  /** A file has been rechecked. It took `onNew` on the new worker, and `lostMs` besides. */
  noteRecheck(file: PlannedFile, { excused }: RecheckFact, onNew: Timing, lostMs: number): void {
    this.noteResult(onNew, false)
    this.#count++
    this.#lostMs += lostMs
    if (!excused) return
    this.#excused++
    noteOn(file).write()
  }
}

/** Has later runs isolate a file that only a new worker has let pass, until it or its imports change. */
const noteOn = (file: PlannedFile): Note =>
  new Note(file.spec.project, 'rechecked', file.spec.moduleId, () => file.sources())
