// What the command and the Vitest that it starts tell each other, through files in one folder.

/** The environment variable that names the folder. */
export const TRIAL_FOLDER = 'CONTEXT_HARNESS_TRIAL'

/** Changes to a project's config, beyond what it has. */
export interface Remedies {
  readonly reload?: 'every-file' | undefined
  readonly reloadPackages: readonly string[]
  /** Paths from the root. */
  readonly isolate: readonly string[]
}

/** One run of Vitest. */
export interface Trial {
  /** Undefined for plain Vitest, with each file isolated. */
  readonly sharesWith: Remedies | undefined
  /** The labels of the files to run, or else all. A shared run takes them in this order, on one worker. */
  readonly files?: readonly string[] | undefined
  /** Whether to list the loaded packages, which takes time. */
  readonly inspects?: boolean
}

export interface TestResult {
  readonly name: string
  readonly state: string
  /** The first line of its first error. */
  readonly error?: string | undefined
}

export interface FileResult {
  /** Its path from the root. */
  readonly path: string
  /** By position, since a name may be random. Errors outside any test count as one more test. */
  readonly tests: Readonly<Record<string, TestResult>>
  /** The labels of the files that its worker had run. */
  readonly before: readonly string[]
  /** Why it had a worker to itself, or was the last on one. */
  readonly isolated: string | undefined
  readonly isolatedKind: string | undefined
  readonly packages: readonly string[]
}

export interface TrialResult {
  /** By label, which is a file's path, after its project's name if it has one. */
  readonly files: Readonly<Record<string, FileResult>>
  /** Whether the project's config has the plugin. */
  readonly hasPlugin: boolean
  /** The error of a run that has changed an original database. No other run may follow it. */
  readonly harm?: string | undefined
  /** Why no worker could be shared, if none could. */
  readonly obstacle: string | undefined
}

/** The key of the errors outside any test. */
export const OUTSIDE_TESTS = 'file'

export const NO_REMEDIES: Remedies = { reloadPackages: [], isolate: [] }

/** A glob that matches one path and no other. */
export const globOf = (path: string): string => path.replaceAll(/[()[\]{}*?!+@|]/g, '\\$&')
