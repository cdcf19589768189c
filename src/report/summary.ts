import { labelOf } from '../definition/definition.js'
import {
  counted,
  describeLeaks,
  duration,
  totalsOf,
  type Report,
  type SharedFailure,
} from './report.js'

const MAX_LISTED = 3
const MAX_FILES_BEFORE = 5

/** Shows control characters as escapes, so that a name cannot drive the terminal. */
export function printable(text: string): string {
  return text.replaceAll(
    /[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu,
    (char) => `\\u{${char.charCodeAt(0).toString(16)}}`,
  )
}

/** The few lines after a run, or nothing if it has nothing to say. */
export function renderSummary(
  report: Report,
  replayOf: (failure: SharedFailure) => string,
): string {
  const { contexts, advice, sharedFailures } = report
  if (contexts.length + sharedFailures.length + advice.length === 0) return ''
  const { starts, hits, failures, startMs } = totalsOf(report)
  const failed = failures > 0 ? `, ${counted(failures, 'failed start')}` : ''
  const lines = [
    `context-harness: ${counted(contexts.length, 'context')}, ${counted(starts, 'start')}${failed}, ` +
      `${counted(hits, 'reuse')}, ${duration(startMs)} spent starting`,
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
    ...listed(sharedFailures, 'failure', (failure) => {
      const { file, before } = failure
      const earlier =
        before.length > MAX_FILES_BEFORE
          ? `${before.length - MAX_FILES_BEFORE} other files, then `
          : ''
      return [
        `  ${file} failed on a worker that had run ${earlier}${before.slice(-MAX_FILES_BEFORE).join(', ')}`,
        `    Replay: ${replayOf(failure)}`,
      ]
    }),
  ]
  return `${lines.map(printable).join('\n')}\n`
}

function listed<T>(items: readonly T[], noun: string, linesOf: (item: T) => string[]): string[] {
  const rest = items.length - MAX_LISTED
  return [
    ...items.slice(0, MAX_LISTED).flatMap(linesOf),
    ...(rest > 0 ? [`  And ${counted(rest, `more ${noun}`)}.`] : []),
  ]
}
