import { groupBy } from '../../support/collections.js'
import type { FileFacts } from '../../vitest/recording/facts.js'
import type { Report } from './report.js'

/** The part of a report that `detectSharedState` fills. */
export function sharedStateIn(
  files: readonly FileFacts[],
): Pick<Report, 'sharedState' | 'sharedBeans' | 'skippedBeans'> {
  const facts = files.flatMap(({ state }) => state?.changes ?? [])
  const changes = facts.flatMap(({ bean, path, tests, file }) =>
    tests.map((test) => ({ bean, path, test, file })),
  )
  // A test that is retried or repeated counts once.
  const distinct = groupBy(changes, ({ bean, test, file }) => JSON.stringify([bean, test, file]))
  return {
    sharedState: [...distinct.values()].flatMap((same) => same.slice(0, 1)),
    sharedBeans: [...groupBy(facts, ({ bean }) => bean)].map(([bean, own]) => ({
      bean,
      id: own[0]?.id ?? bean,
      isConstant: own.some(({ isConstant }) => isConstant),
      isConcurrent: own.some(({ tests }) => tests.length > 1),
    })),
    skippedBeans: [...new Set(files.flatMap(({ state }) => state?.skipped ?? []))],
  }
}
