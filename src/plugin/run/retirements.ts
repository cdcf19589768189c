import { asForAll, type Reason } from '../../internals/reasons.js'

/** So many files must have ended their workers before the next are not tried. */
const MIN_IN_A_ROW = 3

/**
 * Watching a file, so that its worker can be put back, costs time. If every file ends its worker for one
 * reason, as when a setup file is the cause, ever fewer are watched. A single kept worker ends that.
 */
export class Retirements {
  #reason: Reason | undefined
  #inARow = 0
  #toSkip = 0
  #isMixed = false

  /** Why the next file is to be isolated at once, if it is. Call it once for each file that could share. */
  skip(): Reason | undefined {
    if (this.#isMixed || this.#inARow < MIN_IN_A_ROW) return undefined
    if (this.#reason && this.#toSkip-- > 0) return asForAll(this.#reason)
    // This file is tried. The other workers need not try too while it runs.
    this.#toSkip = 2 ** this.#inARow
    return undefined
  }

  /** A watched file has ended its worker for a reason, or has left it fit for another. */
  note(reason: Reason | undefined): void {
    this.#isMixed ||= reason === undefined || reason.text !== (this.#reason ??= reason).text
    if (++this.#inARow >= MIN_IN_A_ROW) this.#toSkip = 2 ** this.#inARow
  }
}
