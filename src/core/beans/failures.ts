import { ContextCloseError, lines, messageOf } from '../../support/errors.js'

/** What failed on the way down. A close goes on after each failure, and reports them all at its end. */
export class Failures {
  static readonly #byError = new WeakMap<object, Failures>()
  readonly #list: { readonly step: string; readonly error: unknown }[] = []

  add(step: string, error: unknown): void {
    this.#list.push({ step, error })
  }

  /** Waits for a child context or an inner layer to close, and takes on its failures. */
  async include(closing: Promise<void>): Promise<void> {
    try {
      await closing
    } catch (error) {
      const inner = Failures.#byError.get(error as object)
      this.#list.push(...(inner ? inner.#list : [{ step: 'closing', error }]))
    }
  }

  throwIfAny(subject: string): void {
    if (this.#list.length === 0) return
    const error = new ContextCloseError(
      lines(
        `${subject} did not close cleanly.`,
        ...this.#list.map(({ step, error: cause }) => `${step} failed: ${messageOf(cause)}`),
        'Every other hook ran. Fix the ones above, since what they were to close may still be open.',
      ),
      this.#list.map((failure) => failure.error),
    )
    Failures.#byError.set(error, this)
    throw error
  }

  /** For failures that no caller is waiting for. */
  print(occasion: string): void {
    for (const { step, error } of this.#list) {
      console.error(`context-harness: ${step} failed ${occasion}.`, error)
    }
  }
}
