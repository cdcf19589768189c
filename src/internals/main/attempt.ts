import type { RunnerTask, RunnerTaskResult, RunnerTaskResultPack, RunnerTestFile } from 'vitest'
import { Attachments } from './attachments.js'

/** A worker's call to the main process. It has an id if it waits for an answer. */
export interface Call {
  readonly m?: string
  readonly i?: string
  readonly a?: readonly unknown[]
}

/** An error as a worker has sent it, with the id of its test, suite or file. An unhandled one has the id ''. */
export interface Failure {
  readonly task: string
  readonly error: { readonly name?: string; readonly message?: string; readonly stack?: string }
}

/** The calls by which a file's results reach the reporters, `--bail`, coverage and the snapshots. */
const RESULTS = new Set([
  'onCollected',
  'onTaskUpdate',
  'onTaskArtifactRecord',
  'onUserConsoleLog',
  'onUnhandledError',
  'onAsyncLeaks',
  'onCancel',
  'onAfterSuiteRun',
  'onTestBenchmark',
  'onTestModuleDependencies',
  'snapshotSaved',
])

/**
 * Vitest hears of an `only` attempt as it happens. The others hold their results back, until it is known
 * which one stands. A `repeat` runs on a new worker after the `first` has failed on a used one. A
 * `confirmation` runs on that used worker again, never stands, and writes no snapshot.
 */
export type AttemptKind = 'only' | 'first' | 'repeat' | 'confirmation'

/** One run of a file. */
export class Attempt {
  readonly held: Call[] = []
  readonly attachments: Attachments
  readonly #tests = new Set<string>()
  readonly #results = new Map<string, RunnerTaskResult | undefined>()
  readonly #unhandled: unknown[] = []

  constructor(
    readonly kind: AttemptKind,
    root: string,
  ) {
    this.attachments = new Attachments(root)
  }

  /** What has gone wrong. An `only` attempt does not know. */
  get failures(): Failure[] {
    const failure = (task: string, error: unknown): Failure => ({
      task,
      error: Object(error) as object,
    })
    const failed = [...this.#results].filter(([, result]) => result?.state === 'fail')
    // A suite fails with its tests, and has errors only if it has failed itself.
    const ofTasks = failed.flatMap(([id, result]) =>
      (result?.errors ?? (this.#tests.has(id) ? [{}] : [])).map((error) => failure(id, error)),
    )
    return [...ofTasks, ...this.#unhandled.map((error) => failure('', error))]
  }

  get progress(): { completed: number; total: number } {
    const isDone = (id: string): boolean =>
      /^(pass|fail|skip)$/.test(this.#results.get(id)?.state ?? '')
    return { completed: [...this.#tests].filter(isDone).length, total: this.#tests.size }
  }

  /** Keeps a call from Vitest and returns the answer to it, or else returns nothing. */
  take(call: Call): { readonly answer: unknown } | undefined {
    const { m: method = '', a: args = [] } = call
    if (this.kind === 'only') return undefined
    // Vitest hears this once, from the first attempt.
    if (method === 'onQueued') return this.kind === 'first' ? undefined : { answer: undefined }
    if (!RESULTS.has(method)) return undefined
    const isArtifact = method === 'onTaskArtifactRecord'
    this.#note(method, args)
    this.held.push(isArtifact ? { ...call, a: [args[0], this.attachments.save(args[1])] } : call)
    return { answer: isArtifact ? args[1] : undefined }
  }

  #note(method: string, [first]: readonly unknown[]): void {
    if (method === 'onCollected') for (const file of first as RunnerTestFile[]) this.#collect(file)
    else if (method === 'onTaskUpdate')
      for (const [id, result] of first as RunnerTaskResultPack[]) this.#results.set(id, result)
    else if (method === 'onUnhandledError') this.#unhandled.push(first)
  }

  #collect(task: RunnerTask): void {
    this.#results.set(task.id, task.result)
    if (task.type === 'test') this.#tests.add(task.id)
    else for (const child of task.tasks) this.#collect(child)
  }
}
