import { getOrCreate } from '../../support/collections.js'
import { counted } from '../report/report.js'
import { OUTSIDE_TESTS, type TestResult, type TrialResult } from './trial.js'
import type { TimedResult, Trials } from './trials.js'

/** A test whose result is not the one that it has in plain Vitest. It may be missing on either side. */
export interface Difference {
  readonly id: string
  readonly plain: TestResult | undefined
  readonly shared: TestResult | undefined
}

/** A test that has not had one result in all its isolated runs. */
export interface Unsteady {
  readonly name: string
  readonly failedFirst: boolean
  /** Whether no later run, isolated or shared, has had the result of the first. */
  isOnlyFirst: boolean
}

/** After this many reruns that all differ from the first run, that run is taken to be special. */
const RERUNS_AFTER_FIRST = 4

/** The right results: those of plain Vitest, less the tests on which it disagrees with itself. */
export class Reference {
  /** By file, and then by id. */
  readonly unsteady = new Map<string, Map<string, Unsteady>>()
  readonly #trials: Trials
  readonly #reruns = new Map<string, number>()

  constructor(
    trials: Trials,
    readonly result: TimedResult,
  ) {
    this.#trials = trials
  }

  /** Whether plain Vitest has failed a test that then passed, which is a failure whatever sharing does. */
  get hasFailedOnce(): boolean {
    return [...this.unsteady.values()].some((tests) =>
      [...tests.values()].some((each) => each.failedFirst),
    )
  }

  differencesIn({ files }: TrialResult, file: string): Difference[] {
    const [plain = {}, shared = {}] = [this.result.files[file]?.tests, files[file]?.tests]
    const all = [...new Set([...Object.keys(plain), ...Object.keys(shared)])]
      .map((id) => ({ id, plain: plain[id], shared: shared[id] }))
      .filter((each) => each.plain?.state !== each.shared?.state)
      .filter(({ id }) => !this.unsteady.get(file)?.has(id))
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
    const rerunsOf = (file: string): number => this.#reruns.get(file) ?? 0
    const testsOf = (file: string): Map<string, Unsteady> =>
      getOrCreate(this.unsteady, file, () => new Map())
    const isSuspect = (file: string): boolean =>
      (rerunsOf(file) < reruns &&
        results.some((each) => this.differencesIn(each, file).length > 0)) ||
      (rerunsOf(file) < RERUNS_AFTER_FIRST &&
        [...testsOf(file).values()].some((each) => each.isOnlyFirst))
    for (let suspects; (suspects = files.filter(isSuspect)).length > 0;) {
      const purpose = `${counted(suspects.length, 'file')} isolated again, to find flaky tests`
      const again = await this.#trials.run(purpose, { sharesWith: undefined, files: suspects })
      for (const file of suspects) {
        for (const { id, plain, shared } of this.differencesIn(again, file)) {
          const [name, failedFirst] = [(plain ?? shared)?.name ?? '', plain?.state === 'failed']
          testsOf(file).set(id, { name, failedFirst, isOnlyFirst: rerunsOf(file) === 0 })
        }
        const stateIn = (result: TrialResult, id: string): unknown =>
          result.files[file]?.tests[id]?.state
        for (const [id, test] of testsOf(file))
          test.isOnlyFirst &&= [again, ...results].every(
            (each) => stateIn(each, id) !== stateIn(this.result, id),
          )
        this.#reruns.set(file, rerunsOf(file) + 1)
      }
    }
  }
}
