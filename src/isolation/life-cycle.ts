import type { RunnerTestSuite } from 'vitest'
import type { RunningContext } from '../core/state/running-context.js'
import {
  isShared,
  type Edits,
  type EditsApplied,
  type MissingInternals,
} from '../internals/protocol.js'
import type { Reason } from '../internals/reasons.js'
import { describeMissing } from '../internals/targets.js'
import { closeFixturesOnce } from '../internals/worker/closing-fixtures.js'
import { watchFixtures } from '../internals/worker/fixtures.js'
import { aroundCollectedSuite } from '../internals/worker/hooks.js'
import { exitWithMainProcess, onEdits, tellPlugin } from '../internals/worker/messages.js'
import { probeWorker } from '../internals/worker/patch.js'
import {
  forgetEnvironmentTime,
  instructions,
  isInWorker,
  onWorkerEnd,
  workerConfig,
  workerCpuMs,
} from '../internals/worker/state.js'
import { watchFiles } from '../internals/worker/test-runner.js'
import { sumOf } from '../support/collections.js'
import { notice, runAll, throwAll } from '../support/errors.js'
import { processGlobal } from '../support/globals.js'
import { turnOffTimeLimits } from '../support/real-time.js'
import { Background } from './background.js'
import type { Handover, Reads } from './handover.js'
import { Journal } from './journal/journal.js'
import { WORKER } from './journal/owners.js'
import { ViCalls } from './journal/vi-calls.js'
import { markBusy, reportLateErrors } from './late-errors.js'
import { NO_CONTEXTS, PARTS, type Contexts, type Part } from './parts.js'
import { Resources } from './resources/resources.js'
import { variables } from './tables/variables.js'

// The plugin loads this in every worker, so nothing here may load Inversify.

export function ancestorsOf(suite: RunnerTestSuite): RunnerTestSuite[] {
  if (suite === suite.file) return []
  const parent = suite.suite ?? suite.file
  return [parent, ...ancestorsOf(parent)]
}

/** The life of one Vitest worker. The code above this folder joins it, and is called at each step. */
class LifeCycle {
  readonly journal = new Journal()
  readonly resources = new Resources(this.journal.owners)
  readonly viCalls = new ViCalls(this.journal)
  readonly background = new Background(this.journal, () => this.#isInKeptTimer())
  /** In the order of `PARTS`. */
  #parts = new Map<string, Part>()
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

  /** Set in a worker that the plugin shares between files. */
  get handover(): Handover | undefined {
    return this.#handover
  }

  get contexts(): Contexts {
    return this.#parts.get('cache')?.contexts ?? NO_CONTEXTS
  }

  get rewindMs(): number {
    return sumOf(this.#parts.values(), (part) => part.rewindMs ?? 0)
  }

  /** Adds a part. A worker has one of each name, even if the package has been loaded twice. */
  join<T extends object>(name: (typeof PARTS)[number], create: () => T & Part): T {
    const known = this.#parts.get(name)
    if (known) return known as T
    const part = create()
    const parts = this.#parts.set(name, part)
    this.#parts = new Map(
      PARTS.flatMap((each) => (parts.has(each) ? [[each, parts.get(each) as Part]] : [])),
    )
    if (this.#parts.size === 1 && isInWorker()) {
      const { testTimeout, hookTimeout } = workerConfig()
      if ([testTimeout, hookTimeout].some((ms) => ms <= 0 || ms === Infinity)) turnOffTimeLimits()
      const unmark = instructions()?.managed ? undefined : markBusy()
      onWorkerEnd(() => (unmark?.(), this.#endWorker()))
    }
    return part
  }

  /** Called once, by the plugin's setup file. `beginFile` is then called for each later file. */
  async followPlugin(beginFile: () => void): Promise<void> {
    if (this.#probe()) return
    const { outlivesRun, isOnlyFile } = instructions() ?? {}
    if (isOnlyFile) exitWithMainProcess()
    if (isShared(instructions())) {
      const { allTables, Handover, Reads, watchOpeners } = await import('./handover.js')
      const { journal } = this
      // These patch Node's modules, so they come before the baseline is taken.
      watchOpeners(this.resources)
      const reads = outlivesRun ? new Reads(journal.owners) : undefined
      journal.putBackFromNow(
        await allTables(workerConfig().root, (late) => journal.baseline.add(late)),
      )
      const handover = (this.#handover = new Handover(this))
      onEdits((edits) => this.#endRun(handover, reads, edits))
    }
    closeFixturesOnce()
    // Vitest writes to `process.env` between two files, and a file may have left a frozen copy there.
    const { env } = process
    let filesEnv = env
    this.#reportCoverage = watchFiles({
      beginFile: () => {
        process.env = filesEnv
        forgetEnvironmentTime()
        beginFile()
      },
      endFile: async () => {
        await this.#endFile()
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
      // Without the plugin, only the variables that a test sets are put back, so those of the load are told apart.
      if (owners.phase !== 'tests')
        this.journal.collectChanges(undefined, owners.phase === 'load' ? [variables] : undefined)
      owners.phase = 'tests'
      owners.awaitsContext =
        this.journal.entered.size === 0 && Boolean(instructions()?.keepable?.length)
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
    for (const context of lineage) this.journal.enter(this.journal.owners.of(context))
    this.journal.owners.awaitsContext = false
    this.background.update()
  }

  /** Ends a file on a worker that is not put back. It may be called again for the same file. */
  endFileWithoutHandover(): void {
    if (this.#handover) return
    this.background.endFile([])
    this.journal.endFile()
  }

  #isInKeptTimer(): boolean {
    const module = this.#handover && this.resources.moduleOfCallback()
    return Boolean(
      module?.isKeepable && !this.#handover?.reloader.modules.effects.isImported(module),
    )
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

  async #endFile(): Promise<void> {
    for (const part of this.#parts.values()) part.endFile?.()
    if (!this.#handover) return this.endFileWithoutHandover()
    const ended = await this.#handover.endFile(this.contexts)
    tellPlugin({
      type: 'file-ended',
      ...ended,
      retireReason: ended.retireReason ?? this.#reasonOfParts(),
    })
  }

  #reasonOfParts(): Reason | undefined {
    return [...this.#parts.values()].map((part) => part.retireReason).find(Boolean)
  }

  async #endRun(handover: Handover, reads: Reads | undefined, edits: Edits): Promise<EditsApplied> {
    for (const part of this.#parts.values()) await part.endRun?.()
    const ended = await handover.endRun(this.contexts, edits)
    if (edits.isEndOfRun) reads?.endRun()
    const retireReason =
      ended.retireReason ??
      this.#reasonOfParts() ??
      (edits.isEndOfRun ? undefined : reads?.edited())
    return { type: 'edits-applied', ...ended, retireReason, hasSpawned: reads?.hasSpawned ?? false }
  }

  /** The cache ends first, so contexts close while their databases are still followed. */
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

export const lifeCycle = processGlobal('worker', () => new LifeCycle())
