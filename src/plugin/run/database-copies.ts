import type { TestProject, Vitest } from 'vitest/node'
import { Copies } from '../../databases/copies.js'
import { Address } from '../../databases/drivers/address.js'
import { beforeClose } from '../../internals/main/vitest.js'
import { messageOf } from '../../support/errors.js'

/** Drops the workers' copies as Vitest closes, before a global teardown can stop their server. */
export class DatabaseCopies {
  readonly #byUrl = new Map<string, Copies>()
  readonly #vitest: Vitest
  readonly #endWorkers: () => Promise<void> | undefined

  /** `endWorkers` ends those that wait for the next run in watch mode. */
  constructor(vitest: Vitest, endWorkers: () => Promise<void> | undefined) {
    this.#vitest = vitest
    this.#endWorkers = endWorkers
  }

  /** A worker has taken a copy of the database at this URL. */
  add(url: string, { config }: TestProject, runBegan: number): void {
    if (this.#byUrl.size === 0) beforeClose(this.#vitest, () => this.#dropAll())
    this.#byUrl.set(
      url,
      new Copies(new Address(url), { root: config.root, notice() {} }, process.pid, runBegan),
    )
  }

  async #dropAll(): Promise<void> {
    await this.#endWorkers()
    for (const copies of this.#byUrl.values()) {
      const { original } = copies
      await copies
        .dropAll()
        .catch((error: unknown) =>
          this.#vitest.logger.warn(
            `context-harness: the copies of ${original.label} are left for the next run to remove. ${original.conceal(messageOf(error))}`,
          ),
        )
    }
  }
}
