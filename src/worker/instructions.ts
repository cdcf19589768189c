/** The key of the plugin's instructions among the values that Vitest provides to a worker. */
export const INSTRUCTIONS = 'context-harness'

/** What the plugin tells a worker. It is plain data. */
export interface Instructions {
  /** Whether the plugin runs this worker, and so hears from it after its last file. */
  readonly managed: boolean
  readonly runBegan: number
  /** Why this file has a worker to itself. */
  readonly isolated?: string | undefined
  /** The plugin's names for the contexts that this file seems to use, and for their ancestors. */
  readonly uses?: readonly string[]
  readonly ancestors?: readonly string[]
  /** The names that, since this worker's last file, no remaining file needs. */
  readonly finished?: readonly string[]
}
