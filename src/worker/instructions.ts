/** The key of the plugin's instructions among the values that Vitest provides to a worker. */
export const INSTRUCTIONS = 'context-harness'

/** The variable that names a list of files to replay. */
export const REPLAY = 'CONTEXT_HARNESS_REPLAY'

/** Two reasons to isolate a file, which `reload` would lift. The second follows a module and a line. */
export const USES_NO_CONTEXT = 'it uses no context'
export const MOCKS_MODULES = 'mocks modules'

export type Reload = 'as-needed' | 'every-file'

/** What the plugin tells a worker. It is plain data. */
export interface Instructions {
  /** Whether the plugin runs this worker, and so hears from it after its last file. */
  readonly managed: boolean
  readonly runBegan: number
  /** Whether Vitest would have isolated the files that share this worker, so that each must find it clean. */
  readonly putsBack?: boolean
  readonly reload?: Reload | undefined
  /** Whether the worker is kept for the next run in watch mode. */
  readonly outlivesRun?: boolean
  /** Why this file has a worker to itself. */
  readonly isolated?: string | undefined
  /** The plugin's names for the contexts that this file seems to use, and for their ancestors. */
  readonly uses?: readonly string[]
  readonly ancestors?: readonly string[]
  /** The names that, since this worker's last file, no remaining file needs. */
  readonly finished?: readonly string[]
}

/** What the plugin tells a worker between two runs. */
export interface Edits {
  /** The files and the ids of the modules whose code has changed. */
  readonly paths: readonly string[]
  readonly urls: readonly string[]
}

/** What a worker tells the plugin that runs it, under the same key. */
export type Message =
  /** A file has ended, and the worker is fit for another unless there is a reason here. */
  | { readonly type: 'put-back'; readonly spoilt: string | undefined; readonly reloads: boolean }
  /** The answer to some edits. `native` lists the files that Node itself has loaded. */
  | {
      readonly type: 'settled'
      readonly spoilt: string | undefined
      readonly events: readonly unknown[]
      readonly failures: readonly string[]
      readonly native: readonly string[]
    }
  /** The facts of what has happened after the last file. */
  | { readonly type: 'last-words'; readonly events: readonly unknown[] }
