import {
  beforeEach,
  TestRunner,
  type RunnerTask,
  type RunnerTestFile,
  type RunnerTestSuite,
} from 'vitest'
import { ContextError } from '../support/errors.js'
import { Patches } from '../support/patches.js'
import { INSTRUCTIONS, type Instructions } from './instructions.js'

// All that this package reads of a worker's state is in this file.

interface WorkerState {
  readonly config: {
    readonly root: string
    readonly mode?: string
    readonly isolate: boolean
    readonly coverage: { readonly enabled: boolean; readonly provider?: string }
    readonly maxWorkers?: number
    readonly maxConcurrency: number
    readonly setupFiles: readonly string[]
  }
  readonly ctx: {
    readonly pool: string
    readonly workerId: number
    readonly files: readonly { readonly filepath: string }[]
  }
  readonly current?: RunnerTask
  readonly filepath?: string
  readonly providedContext: Record<string, unknown>
  readonly rpc: { onUnhandledError(error: unknown, type: string): unknown }
  onCleanup(listener: () => unknown): void
}

export function worker(): WorkerState {
  const state = Reflect.get(globalThis, '__vitest_worker__') as WorkerState | undefined
  if (state) return state
  throw new ContextError(
    'context-harness/vitest was used outside a Vitest worker. In production, call startContext.',
  )
}

/** The file that is being collected or run. */
export function currentFile(): RunnerTestFile | undefined {
  const { current, filepath, config } = worker()
  // `vitest bench` loads setup files too, but before Vitest 5 it has no tests to wrap.
  if (current || !filepath || config.mode === 'benchmark') return current?.file
  // Vitest names a file only when its main process has answered, and goes on loading it meanwhile.
  const { file } = TestRunner.getCurrentSuite()
  return file?.collectDuration === undefined && !file?.result ? file : undefined
}

/** The file or `describe` whose body is running now. Undefined once collection is over. */
export function collectingSuite(): RunnerTestSuite | undefined {
  const file = currentFile()
  if (!file || file.collectDuration !== undefined) return undefined
  const { suite } = TestRunner.getCurrentSuite()
  return suite ?? file
}

/** Whether the setup files are still running. */
export function isInSetup(file: RunnerTestFile): boolean {
  return file.setupDuration === undefined
}

/** What the plugin has told this worker, if the plugin is in use. */
export function instructions(): Instructions | undefined {
  return worker().providedContext[INSTRUCTIONS] as Instructions | undefined
}

/** Whether it is certain that this worker gets no file after this one. */
export function isLastFile(file: RunnerTestFile): boolean {
  const { config, ctx } = worker()
  if (config.isolate || ctx.pool.startsWith('vm')) return true
  if (instructions()?.managed) return false
  // A lone worker gets all its files in the run's first request.
  const hasAll = ctx.files.length > 1 || (config.maxWorkers === 1 && ctx.workerId === 0)
  return hasAll && ctx.files.at(-1)?.filepath === file.filepath
}

export function hooksOf(suite: RunnerTestSuite): ReturnType<typeof TestRunner.getSuiteHooks> {
  return TestRunner.getSuiteHooks(suite)
}

/**
 * Marks an around-hook as one with no time limit, as `aroundEach(hook, 0)` would. That call would
 * also set up automatic fixtures before the hook, where they would miss the test's scope.
 */
export function untimed<T extends object>(hook: T): T {
  return Object.assign(hook, { [Symbol.for('VITEST_AROUND_TIMEOUT')]: 0 })
}

/**
 * A `beforeEach` hook that is not registered anywhere. Vitest sets up a test's automatic fixtures
 * in its first hook, so with this one first they are free of the test's and the hooks' time limits.
 */
export function untimedFixtureHook(): ReturnType<typeof hooksOf>['beforeEach'] {
  const hooks: ReturnType<typeof hooksOf>['beforeEach'] = []
  const patches = new Patches()
  patches.replace(TestRunner.getCurrentSuite(), 'on', (_: string, hook: never) => hooks.push(hook))
  beforeEach(() => {}, 0)
  patches.revert()
  return hooks
}
