import { getOrCreate } from '../../support/maps.js'
import { counted } from '../report/report.js'
import { OUTSIDE_TESTS, type TestResult, type TrialResult } from './trial.js'
import type { TimedResult, Trials } from './trials.js'

/** A test whose result is not the one that it has in plain Vitest. It may be missing on either side. */
export interface Difference {
  readonly id: string
  readonly plain: TestResult | undefined
  readonly shared: TestResult | undefined
}

/** The right results: those of plain Vitest, less the tests on which it disagrees with itself. */
export class Reference {
  /** By file and then by id, the names of the tests that are flaky. */
  readonly flaky = new Map<string, Map<string, string>>()
  readonly #trials: Trials
  readonly #reruns = new Map<string, number>()

  constructor(
    trials: Trials,
    readonly result: TimedResult,
  ) {
    this.#trials = trials
  }

  differencesIn({ files }: TrialResult, file: string): Difference[] {
    const [plain = {}, shared = {}] = [this.result.files[file]?.tests, files[file]?.tests]
    const all = [...new Set([...Object.keys(plain), ...Object.keys(shared)])]
      .map((id) => ({ id, plain: plain[id], shared: shared[id] }))
      .filter((each) => each.plain?.state !== each.shared?.state)
      .filter(({ id }) => !this.flaky.get(file)?.has(id))
    // The tests of a file that fails to load are all missing, which is no news.
    const failedToLoad = all.some(({ id }) => id === OUTSIDE_TESTS)
    return failedToLoad ? all.filter((each) => each.plain && each.shared) : all
  }

  /** The files of a run that have a difference. */
  differingFiles(result: TrialResult): string[] {
    return Object.keys(result.files).filter((file) => this.differencesIn(result, file).length > 0)
  }

  /** Runs these files isolated until each has had so many reruns, or differs in `results` only by flaky tests. */
  async findFlaky(
    files: readonly string[],
    results: readonly TrialResult[],
    reruns: number,
  ): Promise<void> {
    const isSuspect = (file: string): boolean =>
      (this.#reruns.get(file) ?? 0) < reruns &&
      results.some((result) => this.differencesIn(result, file).length > 0)
    for (let suspects; (suspects = files.filter(isSuspect)).length > 0;) {
      const purpose = `${counted(suspects.length, 'file')} isolated again, to find flaky tests`
      const again = await this.#trials.run(purpose, { sharesWith: undefined, files: suspects })
      for (const file of suspects) {
        this.#reruns.set(file, (this.#reruns.get(file) ?? 0) + 1)
        for (const { id, plain, shared } of this.differencesIn(again, file))
          getOrCreate(this.flaky, file, () => new Map()).set(id, (plain ?? shared)?.name ?? '')
      }
    }
  }
}
