import { startTimer } from '../../support/real-time.js'

/** Lets some code wait, on real timers, until other code says that something has changed. */
export class Signal {
  readonly #waiting = new Set<() => void>()

  /** Resolves to true at the next `send`, or to false after `ms`. */
  wait(ms: number): Promise<boolean> {
    return new Promise((resolve) => {
      const end = (wasSent: boolean): void => {
        stop()
        this.#waiting.delete(wake)
        resolve(wasSent)
      }
      const wake = (): void => end(true)
      const stop = startTimer(() => end(false), ms)
      this.#waiting.add(wake)
    })
  }

  send(): void {
    for (const wake of this.#waiting) wake()
  }
}
