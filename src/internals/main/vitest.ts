import { BaseSequencer } from 'vitest/node'
import type { Reporter, TestSequencer, TestSpecification, Vitest } from 'vitest/node'
import { Patches } from '../../support/patches.js'
import { probe } from '../targets.js'

// The Vitest object of the main process.

/** The paths that the plugin needs in the main process, and that this Vitest lacks. */
export function probeMain(vitest: Vitest): string[] {
  return probe({ vitest: () => vitest, sequencer: () => BaseSequencer.prototype }, ['main'])
}

export const isCancelling = (vitest: Vitest): boolean =>
  Reflect.get(vitest, 'isCancelling') === true

/** Fails the run with an error that belongs to no test. */
export function reportError(vitest: Vitest, error: unknown, type: string): void {
  vitest.state.catchError(error, type)
}

/** Shows a file that will not run as skipped. */
export function cancelFile({ project, moduleId }: TestSpecification): void {
  project.vitest.state.cancelFiles([{ filepath: moduleId }], project)
}

/** How long a file's tests took in the last run, if Vitest's cache knows. `name` is its path from the root. */
export function lastDurationOf(spec: TestSpecification, name: string): number | undefined {
  const { cache } = spec.project.vitest
  // Vitest 5.1 has the first method, and warns of each use of the second.
  const { getTestSpecificationResult: resultOf } = cache as {
    getTestSpecificationResult?: (spec: TestSpecification) => { duration: number } | undefined
  }
  const result = resultOf
    ? resultOf.call(cache, spec)
    : cache.getFileTestResults(`${spec.project.name}:${name}`)
  return result?.duration
}

/** For when Vitest has made its reporters already, and the config is no longer read. */
export function addReporter(vitest: Vitest, reporter: Reporter): void {
  ;(Reflect.get(vitest, 'reporters') as Reporter[] | undefined)?.push(reporter)
}

/** Runs `work` as Vitest begins to close. Its `onClose` comes later, after the global teardown. */
export function beforeClose(vitest: Vitest, work: () => Promise<void>): void {
  const patches = new Patches()
  let working: Promise<void> | undefined
  patches.around(vitest, 'close', async (proceed) => {
    await (working ??= work())
    patches.revert()
    return proceed()
  })
}

export interface Sequencing {
  /** Is given the files in the sequencer's order, and whether that order is the user's own. */
  sorted(specs: TestSpecification[], hasOwnOrder: boolean): Promise<TestSpecification[]>
  /** Takes the place of Vitest's sharding, but not of the user's. */
  shard(specs: TestSpecification[]): Promise<TestSpecification[]>
}

/** Hooks into a sequencer class, which sees all files before any runs. Returns the way to undo that. */
export function wrapSequencer(
  sequencer: TestSequencer,
  className: string,
  hooks: Sequencing,
): () => void {
  const base = BaseSequencer.prototype
  const hasOwnOrder = sequencer.sort !== base.sort && className !== 'RandomSequencer'
  const patches = new Patches()
  patches.aroundEach(sequencer, 'sort', async (self, sort, args) =>
    hooks.sorted((await sort.apply(self, args)) as TestSpecification[], hasOwnOrder),
  )
  if (sequencer.shard === base.shard)
    patches.replace(sequencer, 'shard', (specs: TestSpecification[]) => hooks.shard(specs))
  return () => patches.revert()
}
