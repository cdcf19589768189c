import { isMainThread } from 'node:worker_threads'
import { TestRunner } from 'vitest'
import type { RunnerTask, RunnerTestCase, RunnerTestFile, RunnerTestSuite } from 'vitest'
import { ContextError } from '../../support/errors.js'
import { CHANNEL, type Instructions } from '../protocol.js'

interface WorkerState {
  readonly config: {
    readonly root: string
    readonly mode?: string
    readonly isolate: boolean
    readonly watch: boolean
    readonly coverage: { readonly enabled: boolean; readonly provider?: string }
    readonly maxWorkers?: number
    readonly maxConcurrency: number
    readonly testTimeout: number
    readonly hookTimeout: number
    readonly sequence: { readonly hooks: string }
    readonly setupFiles: readonly string[]
  }
  readonly ctx: {
    readonly pool: string
    readonly workerId: number
    readonly concurrencyId?: number
    readonly files: readonly { readonly filepath: string }[]
  }
  readonly current?: RunnerTask
  readonly filepath?: string
  readonly dependencies?: Set<string>
  readonly providedContext: Record<string, unknown>
  readonly durations: { environment: number }
  readonly rpc: {
    onCancel(reason: string): unknown
    onUnhandledError(error: object, type: string): unknown
  }
  onCleanup(listener: () => unknown): void
}

function state(): WorkerState {
  const found = (globalThis as { __vitest_worker__?: WorkerState }).__vitest_worker__
  if (found) return found
  throw new ContextError(
    'context-harness/vitest was used outside a Vitest worker. In production, call startContext.',
  )
}

export const isInWorker = (): boolean => '__vitest_worker__' in globalThis

export const mainProcessId = (): number => (isMainThread ? process.ppid : process.pid)

// Taken now, since a test may replace it.
const cpuUsage = process.cpuUsage.bind(process)

/** The processor time that this worker has used. A thread cannot tell its own from that of the others. */
export function workerCpuMs(): number | undefined {
  const { user, system } = cpuUsage()
  return isMainThread ? (user + system) / 1000 : undefined
}

export const runsBenchmarks = (): boolean => workerConfig().mode === 'benchmark'

export const workerConfig = (): WorkerState['config'] => state().config

/** The path of the test file that the worker is on, or was last on. */
export const testFilePath = (): string | undefined => state().filepath

/** Whether Vitest runs this file anew for each test file: the test file itself, and the setup files. */
export const runsForEachFile = (path: string): boolean =>
  path === testFilePath() || workerConfig().setupFiles.includes(path)

export const usesVmContexts = (): boolean => state().ctx.pool.startsWith('vm')

/** Whether Vitest itself gives each file a new worker, or a new VM context. */
export const isolatesFiles = (): boolean => workerConfig().isolate || usesVmContexts()

/** Whether a global is Vitest's or a coverage provider's own. */
export const isVitestGlobal = (key: PropertyKey): boolean =>
  typeof key === 'string' && key[0] === '_' && /^__(vitest|coverage)/i.test(key)

export const recordedDependencies = (): Set<string> | undefined => state().dependencies

export const onWorkerEnd = (listener: () => unknown): void => state().onCleanup(listener)

/** Has Vitest run no further test, as `--bail` does. */
export const cancelRun = (): void => void state().rpc.onCancel('test-failure')

/** Fails the run, if it has not ended yet. A worker that is stopping gets no answer. */
export function reportUnhandled(message: string): void {
  const error = { name: 'ContextCloseError', message }
  Promise.resolve(state().rpc.onUnhandledError(error, 'Teardown Error')).catch(() => {})
}

/** Vitest would count the time of setting up this worker's environment for each of its files. */
export const forgetEnvironmentTime = (): void => void (state().durations.environment = 0)

export const currentTest = (): RunnerTestCase | undefined => TestRunner.getCurrentTest()

/** The file that is being collected or run. */
export function currentFile(): RunnerTestFile | undefined {
  const { current, filepath } = state()
  // `vitest bench` loads setup files too, but before Vitest 5 it has no tests to wrap.
  if (current || !filepath || runsBenchmarks()) return current?.file
  // Vitest sets `current` only when its main process has answered, and goes on loading meanwhile.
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

/** How often Vitest has stopped waiting for a task's function or for one of its hooks. */
export function countTimeouts({ result }: RunnerTask): number {
  return (
    result?.errors?.filter(({ message }) => /^(Test|Hook) timed out in/.test(message)).length ?? 0
  )
}

/** Whether the setup files are still running. */
export function isInSetup(file: RunnerTestFile): boolean {
  return file.setupDuration === undefined
}

/** What the plugin has told this worker, if the plugin is in use. */
export function instructions(): Instructions | undefined {
  return state().providedContext[CHANNEL] as Instructions | undefined
}

/** Whether it is certain that this worker gets no file after this one. */
export function isLastFile(file: RunnerTestFile): boolean {
  if (isolatesFiles()) return true
  if (instructions()?.managed) return false
  const { config, ctx } = state()
  // A lone worker gets all its files in the run's first request.
  // Vitest 4 numbers its requests from 0, and 5 from 1.
  const isFirstRequest = ctx.workerId === (ctx.concurrencyId === undefined ? 0 : 1)
  const hasAll = ctx.files.length > 1 || (config.maxWorkers === 1 && isFirstRequest)
  return hasAll && ctx.files.at(-1)?.filepath === file.filepath
}
