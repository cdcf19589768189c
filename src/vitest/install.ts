import { onTestFinished, type RunnerTask, type RunnerTestSuite, type TestContext } from 'vitest'
import { currentScope, runInScope } from '../core/state/scope.js'
import {
  betweenHooks,
  countHooks,
  countSetupHooks,
  prependHook,
  skipHooks,
  suitesIn,
} from '../internals/worker/hooks.js'
import { currentTest } from '../internals/worker/state.js'
import { ancestorsOf, lifeCycle } from '../isolation/life-cycle.js'
import { sumOf } from '../support/collections.js'
import { runAll } from '../support/errors.js'
import { runAround } from './frames/around-test.js'
import type { Declaration } from './frames/declaration.js'
import { fileRun, type FileRun } from './frames/file-run.js'
import type { Frame } from './frames/frame.js'
import { SuiteFrame } from './frames/suite-frame.js'
import { TestFrame } from './frames/test-frame.js'
import { workerCache } from './sharing/worker-cache.js'

// The hooks that give each running suite and test its frame.

const frames = lifeCycle.join('frames', () => ({
  suites: new WeakMap<RunnerTask, SuiteFrame>(),
  /** For tests that no hook of ours wraps. */
  bare: new WeakMap<RunnerTask, TestFrame>(),
  aroundSuite(suite, runSuite, untimeFixtures) {
    const run = fileRun('context-harness')
    // A start has a time limit of its own, and often takes longer than a test may.
    if (workerCache().hasFixtures) untimeFixtures()
    return runOutermost(run, suite, runSuite)
  },
}))

/** The test or suite on whose behalf the caller runs. */
export function callingFrame(): Frame | undefined {
  const frame = currentScope()?.owner as Frame | undefined
  if (frame) return frame
  const test = currentTest()
  if (!test || currentScope()) return undefined
  let bare = frames.bare.get(test)
  if (!bare || bare.ended) {
    const made = (bare = new TestFrame(fileRun('context-harness'), test, undefined))
    frames.bare.set(test, made)
    onTestFinished(() => made.end())
  }
  return bare
}

/** Runs `work` and then `cleanup`, and loses the error of neither. */
const always = (work: () => Promise<void>, cleanup: () => Promise<void>): Promise<void> =>
  runAll([work, cleanup], 'Several things went wrong.')

async function runOutermost(
  run: FileRun,
  suite: RunnerTestSuite,
  runSuite: () => Promise<void>,
): Promise<void> {
  // A call further down the file may have wrapped a suite around this one since.
  if (frames.suites.has(suite)) return runSuite()
  prependHook(suite.file, 'aroundEach', aroundTest)
  for (const inner of suitesIn(suite))
    prependHook(inner, 'aroundAll', (next) => aroundSuite(run, inner, next))
  if (suite === suite.file)
    return always(
      () => aroundSuite(run, suite, runSuite),
      () => run.end(),
    )

  // The file's own around-hooks have been read by now, but its afterAll hooks have not.
  prependHook(suite.file, 'afterAll', endFile)
  return aroundSuite(run, suite, runSuite)
}

const endFile = (): Promise<void> => fileRun('context-harness').end()

async function aroundSuite(
  run: FileRun,
  suite: RunnerTestSuite,
  runSuite: () => Promise<void>,
): Promise<void> {
  const isFile = suite === suite.file
  const parent = isFile ? undefined : frames.suites.get(suite.suite ?? suite.file)
  const own = run.declarations.get(suite)
  const declaration = own ?? (isFile ? run.fallback : undefined)
  const label = isFile ? run.name : `suite "${suite.name}" (${run.name})`
  const frame = new SuiteFrame(run, label, parent, declaration, suite.concurrent).watchTimeouts(
    suite,
  )
  frames.suites.set(suite, frame)

  // One `aroundAll` hook is ours.
  const hasHooks =
    countHooks(suite, 'beforeAll') + countHooks(suite, 'afterAll') > 0 ||
    countHooks(suite, 'aroundAll') > 1
  // If each `describe` declares a context, the setup file's context does not start just for the file's hooks.
  const isWanted = hasTests(suite, (inner) => !run.declarations.has(inner))
  const isForHooks = hasHooks && frame.declaration !== run.fallback && hasTests(suite, () => true)
  await always(
    async () => {
      if (declaration) dirtyWarmContext(run, declaration, label)
      const ofSetup = isFile && (isWanted || isForHooks) ? countSetupHooks(suite.file) : 0
      // Each test gets a failure as its own. A failing hook would have them skipped instead.
      const start = (): Promise<boolean> =>
        frame.prepareAhead(countBeforeAll(suite) > ofSetup).then(
          () => true,
          () => !isWanted,
        )
      if (ofSetup > 0) {
        frame.awaitSetup()
        betweenHooks(suite, ofSetup, start)
      } else if ((isWanted || isForHooks) && !(await start())) skipHooks(suite, endFile)
      await runInScope(frame.scope, runSuite)
    },
    async () => {
      await frame.end()
      if (own && parent?.scope.context) await returnTo(parent, suite)
    },
  )
}

function dirtyWarmContext(run: FileRun, { definition, dirties }: Declaration, label: string): void {
  if (dirties?.startsWith('before'))
    run.peek(definition)?.markDirty(`by dirties: '${dirties}' in ${label}`)
}

function countBeforeAll(suite: RunnerTestSuite): number {
  return sumOf([suite, ...suitesIn(suite)], (each) => countHooks(each, 'beforeAll'))
}

/** An inner suite may have taken the outer one's container, which its last hooks still need. */
async function returnTo(parent: SuiteFrame, inner: RunnerTestSuite): Promise<void> {
  const outer = ancestorsOf(inner).filter((suite) => countHooks(suite, 'afterAll') > 0)
  for (const frame of outer.map((suite) => frames.suites.get(suite))) {
    if (frame?.scope.context?.closing) await frame.prepare()
  }
  if (outer.length > 0) await parent.takeOver()
  parent.announce()
}

function aroundTest(runTest: () => Promise<void>, { task }: TestContext): Promise<void> {
  const suite = frames.suites.get(task.suite ?? task.file)
  if (!suite) return runTest()
  const frame = new TestFrame(suite.run, task, suite)
  return runInScope(frame.scope, () =>
    always(
      async () => runAround(await frame.begin(), runTest),
      () => {
        // A fault that the test did not swallow has failed it already.
        frame.dismissFaults(task.result?.errors?.map((error) => error.message) ?? [])
        return frame.end()
      },
    ),
  )
}

/** Whether a test will run in this suite, or in the inner suites that `enters` accepts. */
function hasTests(suite: RunnerTestSuite, enters: (inner: RunnerTestSuite) => boolean): boolean {
  return suite.tasks.some(
    (task) =>
      (task.mode === 'run' || task.mode === 'queued') &&
      (task.type === 'test' || (enters(task) && hasTests(task, enters))),
  )
}
