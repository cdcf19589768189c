/** A test or a suite. */
export interface Task {
  /** How messages name it. */
  readonly label: string
  readonly isSuite: boolean
  readonly ended: boolean
  /** Whether the runner has stopped waiting for its code, which may still be running. */
  readonly hasTimedOut: boolean
  /** Whether it, or a test or a suite within it, has timed out. */
  readonly hasLateCode: boolean
  /** Fails it with this error, even if the application swallows that. */
  fault(error: Error): void
}
