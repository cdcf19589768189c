import type { Reason } from './reasons.js'

// What the plugin and its workers tell each other. It is plain data, and travels on Vitest's channels.

/** The key of instructions among Vitest's provided values, and of messages among Vitest's own. */
export const CHANNEL = 'context-harness'

/** The environment variable that names a list of files to replay. */
export const REPLAY = 'CONTEXT_HARNESS_REPLAY'

/** What the plugin tells a worker with each file. */
export interface Instructions {
  /** Whether the plugin runs this worker, and so receives its messages. */
  readonly managed: boolean
  readonly runBegan: number
  /** The project's files that this file's contexts may need. It gets new copies of all others. */
  readonly keepable?: readonly string[] | undefined
  readonly reloadPackages?: readonly string[] | undefined
  /** For `verify`: whether the worker is to list the packages that it could reload. */
  readonly inspects?: boolean | undefined
  /** Whether the file runs again on a new worker if it fails. */
  readonly isProvisional?: boolean
  /** Whether the worker is kept for the next run in watch mode. */
  readonly outlivesRun?: boolean
  /** Whether the worker is new and will get no other file, so that it need not be put back. */
  readonly isOnlyFile?: boolean
  /** Why this file has a worker to itself. */
  readonly isolated?: Reason | undefined
  /** The plugin's names for the contexts that this file seems to use, and for their ancestors. */
  readonly uses?: readonly string[]
  readonly ancestors?: readonly string[]
  /** Whether the file is the worker's first on its context, so that the plugin wants to time the start. */
  readonly isCold?: boolean
  /** The names of the contexts that have become unneeded since this worker's last file. */
  readonly finished?: readonly string[]
}

/** Whether the plugin may give the worker another file after this one. */
export const isShared = (plan: Instructions | undefined): boolean =>
  Boolean(plan?.managed && !plan.isolated && !plan.isOnlyFile)

/** What the plugin tells a worker between two runs in watch mode, or during a recheck. */
export interface Edits {
  /** The files and the ids of the modules whose code has changed. */
  readonly paths: readonly string[]
  readonly urls: readonly string[]
  /** Set as a run ends, when there are no edits yet. */
  readonly isEndOfRun?: boolean
  /** Has all kept modules dropped, and so all contexts closed. */
  readonly dropsAll?: true
}

/** Some insides of Vitest are missing, so the worker cannot be shared. */
export interface MissingInternals {
  readonly type: 'missing-internals'
  readonly paths: readonly string[]
}

/** What a worker tells once it has been put back. */
interface PutBack {
  /** Why the worker must run no further file, if it must not. */
  readonly retireReason: Reason | undefined
  /** The facts and the errors of the contexts that have closed. */
  readonly events: readonly unknown[]
  readonly failures: readonly string[]
}

export interface FileEnded extends PutBack {
  readonly type: 'file-ended'
  /** The answer to `inspects`. */
  readonly packages: readonly string[] | undefined
}

/** The answer to `Edits`. */
export interface EditsApplied extends PutBack {
  readonly type: 'edits-applied'
  /** Whether the worker has started a process, which may have read any file. */
  readonly hasSpawned: boolean
}

export type Message =
  | MissingInternals
  | FileEnded
  | EditsApplied
  /**
   * The running file has got its context, so the rest of its time goes to its tests. A worker that is a
   * process gives its processor time so far.
   */
  | { readonly type: 'context-ready'; readonly cpuMs: number | undefined }
  /** The worker has a copy of the database at this URL, which the plugin is to drop in the end. */
  | { readonly type: 'copy-taken'; readonly url: string }
  /** The worker has closed its contexts, after its last file. */
  | { readonly type: 'worker-ended'; readonly events: readonly unknown[] }
