import type { RunnerTestFile, RunnerTestSuite, TestContext } from 'vitest'
import type { RunningContext } from '../core/state/running-context.js'
import { hasPinnedBeans } from '../core/state/scope.js'
import { reason, type Reason } from '../internals/reasons.js'
import { watchAroundFixtures } from '../internals/worker/fixtures.js'
import { countHooks, hasOwnHooks, suitesIn, surround } from '../internals/worker/hooks.js'
import { exitWithMainProcess, tellPlugin } from '../internals/worker/messages.js'
import { instructions, mainProcessId, workerConfig } from '../internals/worker/state.js'
import { beforeEachFile } from '../internals/worker/test-runner.js'
import { noticeInRun } from '../isolation/first-in-run.js'
import { lifeCycle } from '../isolation/life-cycle.js'
import type { Closed, Part } from '../isolation/parts.js'
import { sumOf } from '../support/collections.js'
import { notice, runAll } from '../support/errors.js'
import { real } from '../support/real-time.js'
import { relativePath } from '../support/source.js'
import { createQueue } from '../support/values.js'
import { Copies } from './copies.js'
import { Database } from './database.js'
import type { Address } from './drivers/address.js'
import { LeftOpenError } from './drivers/driver.js'
import { explain } from './hints.js'
import { KeptData } from './kept-data.js'
import { kindOf } from './kinds.js'
import { guardOriginal } from './original.js'
import { Timeline } from './timeline.js'
import { isContext, type Span } from './writers.js'

const keyOf = (address: Address, database: string): string =>
  `${kindOf(address).name} ${address.server}/${database}`

/** Ties a worker's copies to the files, suites, tests, fixtures and contexts that run in it. */
class WorkerDatabases implements Part {
  readonly timeline = new Timeline(lifeCycle)
  readonly #keptData = new KeptData()
  /** By the server and the name, both of the original and of the copy. */
  readonly #taken = new Map<string, Database | undefined>()
  readonly #inTurn = createQueue()
  #begun: { readonly file: RunnerTestFile; readonly done: Promise<void> } | undefined
  #isOutdated = false
  #isBetweenRuns = false

  get isActive(): boolean {
    return this.timeline.databases.length > 0
  }

  get rewindMs(): number {
    return sumOf(this.timeline.databases, ({ spentMs }) => spentMs)
  }

  get retireReason(): Reason | undefined {
    const { databases } = this.timeline
    if (databases.some(({ failure }) => failure)) return reason('failed-rewind')
    if (databases.some(({ copy }) => copy.hasStrandedClient)) return reason('stranded-client')
    if (this.timeline.usesContext && databases.some(({ copy }) => copy.hasFileState))
      return reason('first-use-index')
    if (this.#keptData.isHolding) return reason('kept-data')
    if (this.#isOutdated) return reason('changed-original')
    const writers = databases.flatMap((database) => database.writers)
    const hasFixture =
      this.timeline.hasLostFixture || writers.some((each) => each.kind === 'fixture' && !each.file)
    return hasFixture ? reason('worker-fixture') : undefined
  }

  /** The worker's copy of an original, or the copy itself, if this spelling of it has been seen. */
  find(address: Address): Database | undefined {
    return this.#taken.get(keyOf(address, address.database))
  }

  /** Resolves to nothing if the URL names another worker's copy. */
  take(original: Address): Promise<Database | undefined> {
    return this.#inTurn(async () => {
      const known = this.find(original)
      if (known) return known
      const host = { root: workerConfig().root, notice: noticeInRun }
      const copies = new Copies(original, host, mainProcessId(), instructions()?.runBegan)
      const all = this.timeline.databases
      const taken = await lifeCycle.forWorker(
        () => (exitWithMainProcess(), copies.take(all.map((each) => each.copies))),
      )
      if (!taken) return undefined
      let database = all.find((each) => each.copies === taken)
      if (!(taken instanceof Copies)) {
        if (instructions()?.managed) tellPlugin({ type: 'copy-taken', url: original.url })
        all.push((database = new Database(copies, taken)))
      }
      for (const name of [original.database, database?.copy.name ?? ''])
        this.#taken.set(keyOf(original, name), database)
      return database
    })
  }

  /** Must be called for a worker's first file. Each later one then begins by itself, before its setup files. */
  beginFile(file: RunnerTestFile): Promise<void> {
    if (!this.#begun) beforeEachFile((next) => this.beginFile(next))
    if (this.#begun?.file !== file) {
      this.#isBetweenRuns = false
      lifeCycle.wrap(file)
      const done = this.timeline.beginFile(relativePath(file.filepath)).catch((error: unknown) => {
        // This file is not to blame.
        if (error instanceof LeftOpenError) notice(error.message)
        else throw error
      })
      this.#begun = { file, done }
    }
    return this.#begun.done
  }

  aroundSuite(file: RunnerTestSuite, run: () => Promise<void>): Promise<void> {
    const { timeline } = this
    if (!this.isActive || !timeline.file) return run()
    this.#takeTurns(file)
    surround(file, 'aroundEach', (next, context) => this.#aroundTest(context, next))
    for (const suite of [file, ...suitesIn(file)]) this.#watch(suite)
    // One `aroundAll` hook is the life cycle's.
    timeline.file.mayWrite =
      hasOwnHooks(file, 'beforeAll', 'afterAll') || countHooks(file, 'aroundAll') > 1
    const span = timeline.file
    const steps = [
      () => timeline.within(span, run),
      () => this.#check(span.label),
      () => this.#guardOriginals(span.label),
      () =>
        explain(
          [file, ...suitesIn(file)].flatMap(({ result }) => result?.errors ?? []),
          timeline.databases,
        ),
    ]
    return runAll(steps, `Several things went wrong in ${span.label}.`)
  }

  async beginFixture(name: string, scope: 'file' | 'worker'): Promise<() => Promise<void>> {
    const end = await this.timeline.interrupt()
    const file = scope === 'file' ? this.timeline.file : undefined
    return () => end({ kind: 'fixture', label: `the fixture "${name}"`, file })
  }

  /** Gives a context the rows that its start writes. */
  async starting(start: () => Promise<RunningContext>): Promise<RunningContext> {
    if (!this.isActive) return start()
    const end = await this.timeline.interrupt()
    let context: RunningContext | undefined
    try {
      return (context = await start())
    } finally {
      await end(
        context && { kind: 'context', label: `Context ${context.label}`, context, readers: [] },
      )
    }
  }

  /** Runs the rebuild of some beans. If that writes rows, which the old beans have written too, their context starts again. */
  async renewing(context: RunningContext, renew: () => Promise<void>): Promise<void> {
    const countWriters = (): number =>
      this.timeline.databases.flatMap(({ writers }) =>
        writers.filter((each) => isContext(each) && each.context === context),
      ).length
    const before = countWriters()
    await this.starting(() => renew().then(() => context))
    if (countWriters() > before)
      context.markDirty('because a changed bean writes to a database as it is built')
  }

  /** Nobody can wait for a checkpoint before a lazy bean is built, so its rows would be the test's. */
  working(context: RunningContext, end: () => void): () => void {
    if (!this.isActive || context.state !== 'running') return end
    const warn = (): void =>
      noticeInRun(
        `context ${context.label} has built an asynchronous bean after its start. What that build writes to a database is rewound with the test, though the bean stays.`,
        'If it migrates or seeds, take it out of `lazy`.',
      )
    const timer = real('setImmediate')(() => hasPinnedBeans() && warn())
    return () => (real('clearImmediate')(timer), end())
  }

  /** Removes a context's rows as it closes, with what its close hooks write. */
  async closing(close: () => Promise<void>): Promise<void> {
    if (!this.isActive) return close()
    const end = await this.timeline.interrupt()
    await close()
    await end()
  }

  /** In watch mode, a migration may have run on the original since the last run. */
  async endRun(): Promise<void> {
    this.#isBetweenRuns = true
    for (const { copy } of this.timeline.databases)
      this.#isOutdated ||= await copy.isOutdated().catch(() => true)
  }

  /** A file that failed to load, or a context as it closed, may have changed an original too. */
  async endWorker(): Promise<Closed | undefined> {
    const errors: unknown[] = []
    // Between two runs in watch mode, that is the user's own migration.
    if (!this.#isBetweenRuns)
      await this.#guardOriginals(this.#lastFile).catch((error: unknown) => errors.push(error))
    const { isHolding } = this.#keptData
    await this.#keptData.bringBack()
    for (const database of this.timeline.databases) await database.release(isHolding)
    return errors.length > 0 ? { events: [], errors } : undefined
  }

  get #lastFile(): string {
    return this.#begun ? relativePath(this.#begun.file.filepath) : 'a benchmark'
  }

  #guardOriginals(suspect: string): Promise<void> {
    const steps = this.timeline.databases.map((each) => () => guardOriginal(each, suspect))
    return runAll(steps, 'Several originals were changed.')
  }

  async #check(listener: string): Promise<void> {
    for (const { copy } of this.timeline.databases) if (copy.check) await copy.check(listener)
  }

  #watch(suite: RunnerTestSuite): void {
    const { timeline } = this
    const mayWrite = hasOwnHooks(suite, 'aroundAll', 'beforeAll', 'afterAll')
    if (suite !== suite.file) {
      const span: Span = {
        kind: 'suite',
        label: `suite "${suite.name}" (${timeline.file?.label})`,
        mayWrite,
        isOver: false,
      }
      surround(suite, 'aroundAll', (next) => timeline.within(span, next))
    }
    if (mayWrite) surround(suite, 'afterAll', () => timeline.finish())
    // By then the suite holds the context that it has declared.
    if (hasOwnHooks(suite, 'beforeAll'))
      surround(suite, 'beforeAll', () => timeline.makeWay(() => false))
    // And by then the test holds the context of a fixture, or of `rebindHolder`.
    surround(suite, 'beforeEach', async ({ task }: TestContext) => {
      if ((task.suite ?? task.file) === suite) await timeline.check()
    })
  }

  #aroundTest(context: TestContext, runTest: () => Promise<void>): Promise<void> {
    const { timeline } = this
    const { task: test } = context
    const label = `test "${test.name}" (${timeline.file?.label})`
    const outlivesHooks = watchAroundFixtures(context)
    return timeline.within({ kind: 'test', label, mayWrite: true, isOver: false }, async () => {
      await runTest()
      if (test.result?.state === 'fail') explain(test.result.errors ?? [], timeline.databases)
      if (this.#keptData.wants(test)) await this.#keptData.setAside(label, timeline.databases)
      await this.#check(label)
      return outlivesHooks() ? 'unfinished' : undefined
    })
  }

  #takeTurns(file: RunnerTestSuite): void {
    if (!this.timeline.databases.some((each) => each.rewindsTestsOf(this.timeline.file))) return
    const tasks = [file, ...suitesIn(file)].flatMap((suite) => [suite, ...suite.tasks])
    const concurrent = tasks.filter((task) => task.concurrent)
    for (const task of concurrent) task.concurrent = false
    if (concurrent.length === 0) return
    noticeInRun(
      "concurrent tests take turns, since they share their worker's copy of the database.",
      "Files still run side by side. If tests must overlap, pass isolateDatabase the option `rewind: 'file'`.",
    )
  }
}

export const databases = lifeCycle.join('databases', () => new WorkerDatabases())
