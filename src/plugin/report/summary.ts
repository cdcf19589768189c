import { labelOf } from '../../core/definition/definition.js'
import { printable } from '../../support/errors.js'
import { groupBy } from '../../support/collections.js'
import { placeOf } from '../../vitest/recording/facts.js'
import { describeChange } from './changes.js'
import { counted, describeLeaks, duration, remediesFor, totalsOf } from './report.js'
import type { Recheck, Report, SharedChange, SharedFailure } from './report.js'
import { describeSharing } from './sharing.js'

const MAX_LISTED = 3
const MAX_BEANS = 10
const MAX_FILES_BEFORE = 5

/** The few lines after a run, or nothing if no file has run. */
export function renderSummary(
  report: Report,
  replayOf: (failure: SharedFailure) => string,
): string {
  const { contexts, advice } = report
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
    ...failureLines(report, replayOf),
    ...listed(
      contexts.filter(({ leaks }) => leaks.length > 0),
      'leaking context',
      (context) => [
        `  Leak: ${labelOf(context)} left ${describeLeaks(context.leaks)} open. Close that in onContextClose or @preDestroy.`,
      ],
    ),
    ...sharedStateLines(report),
    ...report.changes.slice(0, 1).map((change) => `  ${describeChange(change)}`),
    ...advice
      .slice(0, 1)
      .map(({ text, estimatedMs }) => `  To save an estimated ${duration(estimatedMs)}: ${text}`),
  ]
  return `${lines.map(printable).join('\n')}\n`
}

/** The failures that sharing has caused or may have, with those of one error as one, and then the flaky files. */
function failureLines(
  { sharedFailures, rechecks }: Report,
  replayOf: (failure: SharedFailure) => string,
): string[] {
  const all = sharedFailures.map((failure) => ({
    failure,
    recheck: rechecks.find(
      ({ file, project }) => file === failure.file && project === failure.project,
    ),
  }))
  const alike = groupBy(
    all,
    ({ failure, recheck }) =>
      recheck?.error?.replaceAll(/\d+/g, '') ?? `${failure.project} ${failure.file}`,
  )
  const flaky = rechecks.filter(({ passed, excused }) => passed && !excused)
  return [
    ...listed([...alike.values()], 'failure', ([first, ...others]) =>
      first
        ? sharedFailureLines(first.failure, first.recheck, others.length, replayOf(first.failure))
        : [],
    ),
    ...(all.length > 0 ? ['  To find the cause and a remedy: npx context-harness verify'] : []),
    ...listed(flaky, 'such file', ({ file }) => [
      `  ${file} passed when it ran again, so it is flaky or depends on its own earlier run. Its failure stands.`,
    ]),
  ]
}

function sharedFailureLines(
  { file, before }: SharedFailure,
  recheck: Recheck | undefined,
  more: number,
  replay: string,
): string[] {
  const hidden = before.length - MAX_FILES_BEFORE
  const earlier =
    (hidden > 0 ? `${hidden} other files, then ` : '') + before.slice(-MAX_FILES_BEFORE).join(', ')
  const what = recheck?.passed ? 'It passed' : 'That test passed'
  const error = recheck?.error ? ` The error was: ${recheck.error}` : ''
  return [
    `  ${file} failed on a worker that had run ${earlier || 'files in an earlier run'}`,
    recheck &&
      `    ${what} on a new worker, and that result stands, since sharing is the cause.${error}`,
    `    Replay: ${replay}`,
    more > 0 && `    ${counted(more, 'more file')} had that error.`,
    recheck?.package &&
      `    It was thrown in a package. To give each file a new copy: reloadPackages: ['${recheck.package}']`,
  ].filter((line): line is string => Boolean(line))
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
