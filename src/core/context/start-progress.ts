import { ContextError, ContextStartError, lines, messageOf } from '../../support/errors.js'
import { TimeoutError } from '../../support/real-time.js'
import type { Diagnosis } from '../beans/diagnosis.js'
import type { RunningContext } from '../state/running-context.js'
import type { Slot } from '../state/slot.js'
import { BrokenBeans } from './broken-beans.js'
import { closeContext } from './close.js'

/** The step that a start has reached, so that a failure or a time-out can name it. */
export class StartProgress {
  readonly broken = new BrokenBeans()
  readonly #context: RunningContext
  /** A bean's slot, or words for any other step. */
  #step: Slot | string = 'preparing the container'

  constructor(context: RunningContext) {
    this.#context = context
  }

  /** A start that has timed out is still running somewhere, and stops at its next step. */
  begin(step: Slot | string): void {
    if (this.#context.closing) throw new ContextError(`It was closed ${this.#context.closedBy}.`)
    this.#step = step
  }

  /** Closes what was built, and throws the error that explains the failure. */
  async fail(error: unknown): Promise<never> {
    const { what, details, advice, cause } = this.#explain(error)
    const unclean = await closeContext(this.#context, 'because its start failed').catch(messageOf)
    const verdict = cause instanceof TimeoutError ? 'timed out' : 'failed'
    throw new ContextStartError(
      lines(
        `Context ${this.#context.label} could not start: ${what} ${verdict}.`,
        ...details,
        unclean ? `Then: ${unclean}` : undefined,
        advice,
      ),
      { cause },
    )
  }

  #explain(error: unknown): Omit<Diagnosis, 'bean'> & { what: string; advice: string | undefined } {
    if (typeof this.#step === 'string') {
      const advice = error instanceof ContextError ? undefined : 'Fix that cause.'
      return { what: this.#step, details: [`Cause: ${messageOf(error)}`], advice, cause: error }
    }
    const { broken } = this
    if (broken.diagnoses.length === 0 || error instanceof TimeoutError)
      broken.add(this.#step, error)
    const [{ bean, details, cause }, ...others] = broken.diagnoses as [Diagnosis, ...Diagnosis[]]
    const more = others.flatMap((other) => [`Building ${other.bean} failed too.`, ...other.details])
    return {
      what: `building ${bean}`,
      details: [...details, ...more],
      advice: broken.advice,
      cause,
    }
  }
}
