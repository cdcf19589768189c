import type { Attempt } from '../../internals/main/attempt.js'
import { reason, type Reason } from '../../internals/reasons.js'
import { isNamed } from '../../support/errors.js'
import type { PlannedFile } from '../plan/plan.js'
import { factsOf } from '../report/build-report.js'
import { Note } from './notes.js'
import type { Timing } from './schedule.js'

/** Fewer rechecks than this say nothing of the rest of a suite. */
const MIN_RECHECKS = 3

/** The harness's own findings, which a new worker would only hide. */
const FINDINGS = [
  'StaleBeanError',
  'ContextCloseError',
  'DatabaseSetupError',
  'LostCheckpointError',
  'OriginalChangedError',
]

/** Whether what a file has done on a used worker can be its result. */
export function canStand({ errors, touchesFiles }: Attempt): boolean {
  return (errors.length === 0 && !touchesFiles) || errors.some((error) => isNamed(error, FINDINGS))
}

/** One project's rechecks in one run: what they have cost, and which files have needed one before. */
export class Rechecks {
  #count = 0
  #passed = 0
  #lostMs = 0
  #savedMs = 0
  /** What the last new worker took beyond its file's tests. */
  #startMs = 0

  /** Why no further file is to meet a used worker, if none is. */
  get reasonToStop(): Reason | undefined {
    // Files that fail anywhere say little of sharing, and must not cost a slow context its sharing at once.
    const margin = this.#passed >= MIN_RECHECKS ? 0 : this.#startMs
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

  /** A file has run again, in place of an attempt that came after the files `before` and took `lostMs`. */
  noteRepeat(file: PlannedFile, repeat: Attempt, before: readonly string[], lostMs: number): void {
    const { spec } = file
    this.#count++
    this.#lostMs += lostMs
    const facts = factsOf(spec.testModule)
    const passed =
      repeat.errors.length === 0 && /^(passed|skipped)$/.test(spec.testModule?.state() ?? '')
    if (passed) this.#passed++
    // A snapshot that was waiting to be written is no sign of a fault.
    if (!facts || (passed && repeat.touchesFiles)) return
    facts.recheck = { passed, before }
    if (passed) noteOn(file).write()
  }
}

/** Has later runs isolate a file that only a new worker has let pass, until it or its imports change. */
const noteOn = (file: PlannedFile): Note =>
  new Note(file.spec.project, 'rechecked', file.spec.moduleId, () => file.sources())
