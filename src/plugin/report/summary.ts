import { labelOf } from '../../core/definition/definition.js'
import { printable } from '../../support/errors.js'
import { placeOf } from '../../vitest/recording/facts.js'
import { describeChange } from './changes.js'
import { counted, describeLeaks, duration, remediesFor, totalsOf } from './report.js'
import type { Report, SharedChange, SharedFailure } from './report.js'
import { describeSharing } from './sharing.js'

const MAX_LISTED = 3
const MAX_BEANS = 10
const MAX_FILES_BEFORE = 5

/** The few lines after a run, or nothing if no file has run. */
export function renderSummary(
  report: Report,
  replayOf: (failure: SharedFailure) => string,
): string {
  const { contexts, advice, sharedFailures } = report
  if (report.workers.length === 0) return ''
  const { starts, hits, failures, startMs } = totalsOf(report)
  const failed = failures > 0 ? `, ${counted(failures, 'failed start')}` : ''
  const ofContexts =
    `${counted(contexts.length, 'context')}, ${counted(starts, 'start')}${failed}, ` +
    `${counted(hits, 'reuse')}, ${duration(startMs)} spent starting`
  const [count, ...reason] = describeSharing(report)
  const lines = [
    `context-harness: ${contexts.length > 0 ? ofContexts : count}`,
    ...(contexts.length > 0 ? [`  ${count}`] : []),
    ...reason.map((line) => `    ${line}`),
    ...report.changes.slice(0, 1).map((change) => `  ${describeChange(change)}`),
    ...advice
      .slice(0, 1)
      .map(({ text, estimatedMs }) => `  To save an estimated ${duration(estimatedMs)}: ${text}`),
    ...listed(
      contexts.filter(({ leaks }) => leaks.length > 0),
      'leaking context',
      (context) => [
        `  Leak: ${labelOf(context)} left ${describeLeaks(context.leaks)} open. Close that in onContextClose or @preDestroy.`,
      ],
    ),
    ...sharedStateLines(report),
    ...listed(sharedFailures, 'failure', (failure) => {
      const { file, project, before } = failure
      const isRechecked = report.rechecks.some(
        (each) => each.file === file && each.project === project,
      )
      const earlier =
        before.length > MAX_FILES_BEFORE
          ? `${before.length - MAX_FILES_BEFORE} other files, then `
          : ''
      return [
        `  ${file} failed on a worker that had run ${earlier}${before.slice(-MAX_FILES_BEFORE).join(', ') || 'files in an earlier run'}`,
        ...(isRechecked
          ? [
              '    It passed on a new worker, and that result stands. It fails after other files, or by chance.',
            ]
          : []),
        `    Replay: ${replayOf(failure)}`,
      ]
    }),
    ...(sharedFailures.length > 0
      ? ['  To find the cause and a remedy: npx context-harness verify']
      : []),
  ]
  return `${lines.map(printable).join('\n')}\n`
}

function sharedStateLines({ sharedState, sharedBeans, skippedBeans }: Report): string[] {
  const found = sharedBeans.slice(0, MAX_BEANS).map(({ bean, isConcurrent }) => {
    const changes = sharedState.filter((change) => change.bean === bean)
    const { path, test, file } = changes[0] as SharedChange
    const who =
      changes.length === 1
        ? 'by'
        : `by ${counted(changes.length, 'test')}${isConcurrent ? ' (some ran together, so it may be any of those)' : ''}, such as`
    return `    ${placeOf(bean, path)}, ${who} "${test}" (${file})`
  })
  const rest = sharedBeans.length - MAX_BEANS
  return [
    ...(found.length > 0
      ? [`  Tests changed ${counted(sharedBeans.length, 'shared bean')}:`, ...found]
      : []),
    ...(rest > 0 ? [`    And ${rest} more.`] : []),
    ...remediesFor(sharedBeans).map((remedy) => `  ${remedy}`),
    ...(skippedBeans.length > 0
      ? [`  Skipped, as too large to compare: ${skippedBeans.join(', ')}`]
      : []),
  ]
}

function listed<T>(items: readonly T[], noun: string, linesOf: (item: T) => string[]): string[] {
  const rest = items.length - MAX_LISTED
  return [
    ...items.slice(0, MAX_LISTED).flatMap(linesOf),
    ...(rest > 0 ? [`  And ${counted(rest, `more ${noun}`)}.`] : []),
  ]
}
