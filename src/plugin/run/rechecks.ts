import { createHash } from 'node:crypto'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import type { TestSpecification } from 'vitest/node'
import type { Attempt } from '../../internals/main/attempt.js'
import { COSTS_TOO_MUCH, FAILED_WHEN_SHARED } from '../../internals/protocol.js'
import { isObject, orNothing } from '../../support/values.js'
import type { PlannedFile } from '../plan/plan.js'
import { factsOf } from '../report/build-report.js'
import { CACHE_FOLDER } from './replay.js'
import type { Timing } from './schedule.js'

/** Fewer rechecks than this say nothing of the rest of a suite. */
const MIN_RECHECKS = 3

/** Whether an error is the harness's own finding, which a new worker would only hide. */
function isFinding(error: unknown, depth = 0): boolean {
  if (!isObject(error) || depth > 5) return false
  const { name, cause, errors } = error as { name?: unknown; cause?: unknown; errors?: unknown }
  if (name === 'StaleBeanError' || name === 'ContextCloseError') return true
  return [cause, errors].flat().some((inner) => isFinding(inner, depth + 1))
}

/** Whether what a file has done on a used worker can be its result. */
export function canStand({ errors, touchesFiles }: Attempt): boolean {
  return (errors.length === 0 && !touchesFiles) || errors.some((error) => isFinding(error))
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
  get reasonToStop(): string | undefined {
    // Files that fail anywhere say little of sharing, and must not cost a slow context its sharing at once.
    const margin = this.#passed >= MIN_RECHECKS ? 0 : this.#startMs
    const isLosing = this.#count >= MIN_RECHECKS && this.#lostMs > this.#savedMs + margin
    return isLosing ? COSTS_TOO_MUCH : undefined
  }

  /** A file's plan, with a worker of its own if it has needed one in an earlier run. */
  recall(file: PlannedFile): PlannedFile {
    const note = file.putsBack && orNothing(() => readFileSync(noteOf(file.spec), 'utf8'))
    if (!note || note !== versionOf(file)) return file
    const place = { isolated: FAILED_WHEN_SHARED, putsBack: false }
    return { ...file, ...place, withoutReload: place }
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
    Object.assign(facts, { recheck: { passed, before } })
    if (passed) remember(file)
  }
}

/** Has later runs isolate a file that only a new worker has let pass, until it or its imports change. */
function remember(file: PlannedFile): void {
  if (file.spec.project.vitest.config.cache === false) return
  // A note is only a cache, so one that cannot be written costs time and nothing else.
  orNothing(() => {
    mkdirSync(dirname(noteOf(file.spec)), { recursive: true })
    writeFileSync(noteOf(file.spec), versionOf(file))
  })
}

const hash = (data: string): string => createHash('sha256').update(data).digest('hex')
const versionOf = (file: PlannedFile): string => hash(file.sources().join('\0'))

/** One file for each note, so that runs and shards side by side overwrite nothing of each other's. */
function noteOf({ project, moduleId }: TestSpecification): string {
  const name = hash(`${project.name}\0${moduleId}`).slice(0, 16)
  return join(project.vitest.config.root, CACHE_FOLDER, 'rechecked', name)
}
