import type { RunnerTask, RunnerTaskResult, RunnerTaskResultPack, RunnerTestFile } from 'vitest'

/** A worker's call to the main process. It has an id if it waits for an answer. */
export interface Call {
  readonly m?: string
  readonly i?: string
  readonly a?: readonly unknown[]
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

interface SavedSnapshots {
  readonly added: number
  readonly updated: number
  readonly unchecked: number
  readonly unmatched: number
  readonly fileDeleted: boolean
}

/**
 * One run of a file. A `provisional` one holds its results back, so that Vitest need never hear of them,
 * and writes no snapshot. A `repeat` takes the place of one that was dropped.
 */
export class Attempt {
  readonly held: Call[] = []
  /** Whether it has changed a snapshot or found one to differ, or has attached a file to a test. */
  touchesFiles = false
  readonly #tests = new Set<string>()
  readonly #results = new Map<string, RunnerTaskResult | undefined>()
  readonly #unhandled: unknown[] = []

  constructor(readonly kind: 'plain' | 'provisional' | 'repeat') {}

  /** What has gone wrong, with one item at least for each failure. */
  get errors(): unknown[] {
    const failed = [...this.#results.values()].filter((result) => result?.state === 'fail')
    return [
      ...failed.flatMap((result): unknown[] => result?.errors ?? [result]),
      ...this.#unhandled,
    ]
  }

  get progress(): { completed: number; total: number } {
    const isDone = (id: string): boolean =>
      /^(pass|fail|skip)$/.test(this.#results.get(id)?.state ?? '')
    return { completed: [...this.#tests].filter(isDone).length, total: this.#tests.size }
  }

  /** Keeps a call from Vitest and returns the answer to it, or else returns nothing. */
  take(call: Call): { readonly answer: unknown } | undefined {
    const { m: method = '', a: args = [] } = call
    if (this.kind === 'plain') return undefined
    // Vitest has heard this from the first attempt.
    if (method === 'onQueued') return this.kind === 'repeat' ? { answer: undefined } : undefined
    if (!RESULTS.has(method)) return undefined
    this.#note(method, args)
    if (this.kind === 'repeat') return undefined
    this.held.push(call)
    return { answer: method === 'onTaskArtifactRecord' ? args[1] : undefined }
  }

  #note(method: string, [first, second]: readonly unknown[]): void {
    if (method === 'onCollected') for (const file of first as RunnerTestFile[]) this.#collect(file)
    else if (method === 'onTaskUpdate')
      for (const [id, result] of first as RunnerTaskResultPack[]) this.#results.set(id, result)
    else if (method === 'onUnhandledError') this.#unhandled.push(first)
    else if (method === 'snapshotSaved') {
      const { added, updated, unchecked, unmatched, fileDeleted } = first as SavedSnapshots
      this.touchesFiles ||= fileDeleted || added + updated + unchecked + unmatched > 0
    } else if (method === 'onTaskArtifactRecord') this.touchesFiles ||= attachesFile(second)
  }

  #collect(task: RunnerTask): void {
    this.#results.set(task.id, task.result)
    if (task.type === 'test') this.#tests.add(task.id)
    else for (const child of task.tasks) this.#collect(child)
  }
}

/** Vitest copies such a file as it hears of it, and the test may have removed it by the end. */
function attachesFile(artifact: unknown): boolean {
  type Attachment = { readonly path?: string } | undefined
  const { annotation, attachments = [] } = artifact as {
    readonly annotation?: { readonly attachment?: Attachment }
    readonly attachments?: readonly Attachment[]
  }
  return [annotation?.attachment, ...attachments].some(
    (each) => each?.path && !/^https?:/.test(each.path),
  )
}
