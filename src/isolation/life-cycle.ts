import type { RunnerTestSuite } from 'vitest'
import type { RunningContext } from '../core/state/running-context.js'
import type { Edits, EditsApplied, MissingInternals } from '../internals/protocol.js'
import { describeMissing } from '../internals/targets.js'
import { closeFixturesOnce } from '../internals/worker/closing-fixtures.js'
import { watchFixtures, type BeginFixture } from '../internals/worker/fixtures.js'
import { aroundCollectedSuite, type UntimeFixtures } from '../internals/worker/hooks.js'
import { onEdits, tellPlugin } from '../internals/worker/messages.js'
import { probeWorker } from '../internals/worker/patch.js'
import {
  instructions,
  isInWorker,
  onWorkerEnd,
  workerConfig,
  workerCpuMs,
} from '../internals/worker/state.js'
import { watchFiles } from '../internals/worker/test-runner.js'
import { notice, runAll, throwAll } from '../support/errors.js'
import { processGlobal } from '../support/globals.js'
import type { Handover } from './handover.js'
import { Journal } from './journal.js'
import { reportLateErrors } from './late-errors.js'
import { WORKER } from './owners.js'
import type { Reads } from './reads.js'
import { Resources } from './resources.js'
import type { Survives } from './survivors.js'
import { variables } from './tables/variables.js'
import { ViCalls } from './vi-calls.js'

// The plugin loads this in every worker, so nothing here may load Inversify.

/** The facts and the errors of closing some contexts. */
export interface Closed {
  readonly events: readonly unknown[]
  readonly errors: readonly unknown[]
}

/** Something that takes part in a worker's life. Its methods are listed in the order of their calls. */
export interface Part {
  /** Why the worker must run no further file, if it must not. */
  readonly retireReason?: string | undefined
  /** The time that it has spent on checkpoints and rewinds so far. */
  readonly rewindMs?: number
  /** Wraps each suite that was given to `wrap`. With a setup file, that is the whole file. */
  aroundSuite?(
    suite: RunnerTestSuite,
    run: () => Promise<void>,
    untime: UntimeFixtures,
  ): Promise<void>
  beginFixture?: BeginFixture
  /** A file has ended, even if it was skipped or failed to load. Only the plugin can tell that. */
  endFile?(): void
  /** With `reload`, the file's modules are about to be dropped. */
  dropModules?(survives: Survives): void
  /** In watch mode, the worker is between two runs. */
  endRun?(survives: Survives): Promise<Closed>
  /** Resolves to nothing if there was nothing to close. */
  endWorker?(): Promise<Closed | undefined>
}

export function ancestorsOf(suite: RunnerTestSuite): RunnerTestSuite[] {
  if (suite === suite.file) return []
  const parent = suite.suite ?? suite.file
  return [parent, ...ancestorsOf(parent)]
}

/** The life of one Vitest worker. The code above this folder joins it, and is called at each step. */
class LifeCycle {
  readonly journal = new Journal()
  readonly resources = new Resources(this.journal.owners)
  readonly #viCalls = new ViCalls(this.journal)
  readonly #parts = new Map<string, Part>()
  readonly #wrapped = new WeakSet<RunnerTestSuite>()
  #handover: Handover | undefined
  #probed: { readonly missing: MissingInternals | undefined } | undefined
  /** The instructions of the last file that has told the plugin of its context. */
  #toldReady: object | undefined
  #reportCoverage: (() => Promise<void>) | undefined

  constructor() {
    watchFixtures(async (name, scope) => {
      const ends: (() => unknown)[] = []
      for (const part of this.#parts.values())
        if (part.beginFixture) ends.push(await part.beginFixture(name, scope))
      if (scope === 'worker') ends.unshift(this.journal.beginWork(WORKER))
      return () => runAll(ends, `The fixture "${name}" could not be set up.`)
    })
  }

  /** Set in a worker that is shared between files which Vitest would have isolated. */
  get handover(): Handover | undefined {
    return this.#handover
  }

  get rewindMs(): number {
    return [...this.#parts.values()].reduce((ms, part) => ms + (part.rewindMs ?? 0), 0)
  }

  /** Adds a part. A worker has one of each name, even if the package has been loaded twice. */
  join<T extends object>(name: string, create: () => T & Part): T {
    const known = this.#parts.get(name)
    if (known) return known as T
    const part = create()
    this.#parts.set(name, part)
    if (this.#parts.size === 1 && isInWorker()) onWorkerEnd(() => this.#endWorker())
    return part
  }

  /** Called once, by the plugin's setup file. `beginFile` is then called for each later file. */
  async followPlugin(beginFile: () => void): Promise<void> {
    const missing = this.#probe()
    if (missing?.turnsOff === 'sharing') return
    const { putsBack, reload, outlivesRun } = instructions() ?? {}
    if (putsBack) {
      const { allTables, Handover, Reads } = await import('./handover.js')
      const mode = missing ? undefined : reload
      // It patches Node's modules, so it comes before the baseline is taken.
      const reads = mode && outlivesRun && new Reads(this.journal.owners)
      this.journal.baseline.watch(await allTables(workerConfig().root, mode !== undefined))
      const handover = new Handover(this.journal, this.#viCalls, this.resources, mode)
      this.#handover = handover
      if (reads) onEdits((edits) => this.#endRun(handover, reads, edits))
    }
    closeFixturesOnce()
    // Vitest writes to `process.env` between two files, and a file may have left a frozen copy there.
    const { env } = process
    let filesEnv = env
    this.#reportCoverage = watchFiles({
      beginFile: () => {
        process.env = filesEnv
        beginFile()
      },
      aroundImport: (role, path, proceed) =>
        this.#handover ? this.#handover.loadUnseen(role, path, proceed) : proceed(),
      endFile: () => {
        this.#endFile()
        filesEnv = process.env
        process.env = env
      },
    })
  }

  isWrapped(suite: RunnerTestSuite): boolean {
    return [suite, ...ancestorsOf(suite)].some((each) => this.#wrapped.has(each))
  }

  /** Has the parts wrap the suite that is being collected, unless they wrap it already. */
  wrap(collected: RunnerTestSuite): void {
    this.#probe()
    if (this.isWrapped(collected)) return
    this.#wrapped.add(collected)
    aroundCollectedSuite((suite, run, untime) => {
      const { owners } = this.journal
      // A file owns its changes from its load on. Only of variables does it matter whether a test has set them.
      if (owners.phase !== 'tests')
        this.journal.collectChanges(undefined, owners.phase === 'load' ? [variables] : undefined)
      owners.phase = 'tests'
      if (instructions()?.uses?.length === 0) this.#tellReady()
      const wrapped = [...this.#parts.values()].reduceRight(
        (inner, part) => () => part.aroundSuite?.(suite, inner, untime) ?? inner(),
        run,
      )
      return wrapped()
    })
  }

  /** Gives all changes to a context until the returned function is called. */
  beginWork(context: RunningContext): () => void {
    this.#handover?.adopt(context)
    return this.journal.beginWork(this.journal.owners.of(context))
  }

  /** Runs work of the harness's own. What it changes and opens lasts for the worker, whoever has called it. */
  forWorker<T>(work: () => Promise<T>): Promise<T> {
    const end = this.journal.beginWork(WORKER)
    return this.journal.owners.outsideModules(work).finally(end)
  }

  /** The running file has got a context. */
  enter({ lineage }: RunningContext): void {
    this.#tellReady()
    for (const context of lineage)
      this.journal.enter(this.journal.owners.of(context), this.#handover !== undefined)
  }

  #tellReady(): void {
    const plan = instructions()
    if (plan?.isCold && plan !== this.#toldReady)
      tellPlugin({ type: 'context-ready', cpuMs: workerCpuMs() })
    this.#toldReady = plan
  }

  /** Checks Vitest's insides, once in a worker, and says what is missing. */
  #probe(): MissingInternals | undefined {
    if (this.#probed) return this.#probed.missing
    const { missing } = (this.#probed = { missing: probeWorker(instructions()) })
    if (missing && instructions()?.managed) tellPlugin(missing)
    else if (missing) {
      notice(
        `a file's stubs may reach the next file, because ${describeMissing(missing.paths)}. Add the plugin, or set \`isolate: true\`.`,
      )
    }
    return missing
  }

  #endFile(): void {
    for (const part of this.#parts.values()) part.endFile?.()
    const handover = this.#handover
    if (!handover) return this.journal.endFile()
    let leftByModules: string | undefined
    const packages = instructions()?.inspects ? handover.reloader?.packages.reloadable() : undefined
    const survivors = handover.survivors()
    if (survivors) {
      for (const part of this.#parts.values()) part.dropModules?.(survivors.survives)
      leftByModules = handover.reloader?.endFile(survivors)
    }
    const retireReason = handover.endFile() ?? leftByModules ?? this.#reasonOfParts()
    tellPlugin({ type: 'file-ended', retireReason, packages })
  }

  #reasonOfParts(): string | undefined {
    return [...this.#parts.values()].map((part) => part.retireReason).find(Boolean)
  }

  async #endRun(handover: Handover, reads: Reads, edits: Edits): Promise<EditsApplied> {
    const reloader = handover.reloader as NonNullable<Handover['reloader']>
    const survivors = reloader.survivorsOf(edits, handover.setup.files)
    const closed: Closed[] = []
    for (const part of this.#parts.values())
      if (part.endRun) closed.push(await part.endRun(survivors.survives))
    const leftRunning = reloader.endRun(survivors, edits)
    if (edits.isEndOfRun) reads.endRun()
    return {
      type: 'edits-applied',
      retireReason:
        handover.endRun() ??
        leftRunning ??
        this.#reasonOfParts() ??
        (edits.isEndOfRun ? undefined : reads.edited()),
      events: closed.flatMap(({ events }) => events),
      failures: closed.flatMap(({ errors }) => errors.map(stackOf)),
      hasSpawned: reads.hasSpawned,
    }
  }

  /** The last to join ends first, so contexts close while their databases are still followed. */
  #endWorker(): Promise<void> {
    const ends = [...this.#parts.values()].reverse().map((part) => () => this.#endPart(part))
    return runAll(ends, 'Several things went wrong as a worker ended.')
  }

  async #endPart(part: Part): Promise<void> {
    const closed = await part.endWorker?.()
    if (!closed) return
    if (instructions()?.managed) {
      await this.#reportCoverage?.()
      tellPlugin({ type: 'worker-ended', events: closed.events })
    } else await reportLateErrors(closed.errors)
    throwAll(closed.errors, 'Several contexts failed to close.')
  }
}

const stackOf = (error: unknown): string =>
  error instanceof Error ? (error.stack ?? error.message) : String(error)

export const lifeCycle = processGlobal('worker', () => new LifeCycle())
