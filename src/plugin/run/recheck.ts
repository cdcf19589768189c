import type { AttemptKind, Failure } from '../../internals/main/attempt.js'
import { causesOf, isNamed } from '../../support/errors.js'
import { slashed } from '../../support/source.js'
import type { RecheckFact } from '../../vitest/recording/facts.js'
import type { Outcome, Seat } from './seat.js'

/** A flaky test would have to fail this many more times in a row to be excused, or the most if its file is quick. */
const CONFIRMATIONS = { least: 2, most: 6, withinMs: 2000 }

/** The harness's own findings, which a new worker would only hide. */
const FINDINGS = [
  'StaleBeanError',
  'ContextCloseError',
  'DatabaseSetupError',
  'LostCheckpointError',
  'OriginalChangedError',
]

/** The packages whose frames are in the stack of any failure. */
const TOOLS = /^(vitest|vite|chai|context-harness|@vitest\/.*)$/
const MAX_ERROR = 200

/** What a recheck needs of the loop that runs the file. */
export interface Rerunner {
  newSeat(): Seat
  attempt(seat: Seat, kind: AttemptKind): Promise<Outcome>
  isCancelled(): boolean
}

/** A dead worker cannot fail again, so nothing could show that sharing has killed it. */
export function needsRecheck({ attempt: { failures }, death }: Outcome): boolean {
  return !death && failures.length > 0 && !failures.some(isFinding)
}

/** A stale bean's own listener is no fault of the file's if an earlier file has started that context. */
const isFinding = ({ error }: Failure): boolean =>
  isNamed(error, FINDINGS) && !causesOf(error).some((each) => Reflect.get(each, 'mayBeListening'))

/**
 * A failure on a used worker is excused only if sharing is shown to be its cause: it goes away on a new worker, and
 * comes back on the used one. Resolves to the attempt that stands, and to the other, whose worker is to end.
 */
export async function recheck(
  first: Outcome,
  rerunner: Rerunner,
): Promise<{ stands: Outcome; dropped: Outcome; fact: RecheckFact }> {
  let repeat = await rerunner.attempt(rerunner.newSeat(), 'repeat')
  // The used worker's contexts stay open if they can, since what they hold may be the cause.
  const hasMadeWay = isBlocked(repeat, first) && (await first.seat.closeContexts())
  if (hasMadeWay) {
    repeat.attempt.attachments.remove()
    await repeat.seat.end()
    repeat = await rerunner.attempt(rerunner.newSeat(), 'repeat')
  }
  const stillFailing = new Set(repeat.attempt.failures.map(({ task }) => task))
  const gone = first.attempt.failures.filter(({ task }) => !repeat.death && !stillFailing.has(task))
  // A port that was free as soon as those contexts had closed needs no more proof.
  const unproven = gone.filter((each) => !(hasMadeWay && isPortInUse(each)))
  if (hasMadeWay && unproven.length > 0) await repeat.seat.closeContexts()
  const excused = gone.length > 0 && (await comeBack(unproven, first.seat, rerunner))
  // The data that is kept for the user to look at is that of the repeat.
  const isRepeats = excused || (gone.length === 0 && repeat.seat.retireReason?.kind === 'kept-data')
  const { error } = (gone[0] ?? first.attempt.failures[0]) as Failure
  return {
    stands: isRepeats ? repeat : first,
    dropped: isRepeats ? first : repeat,
    fact: {
      passed: !repeat.death && stillFailing.size === 0,
      before: first.seat.ran.map(({ name }) => name),
      excused,
      error: firstLineOf(error),
      package: packageBehind(error),
    },
  }
}

/** Whether these failures happen again on the used worker, each time and at the same lines. */
async function comeBack(
  failures: readonly Failure[],
  seat: Seat,
  rerunner: Rerunner,
): Promise<boolean> {
  const { least, most, withinMs } = CONFIRMATIONS
  for (let count = 0, ms = 0; failures.length > 0 && count < most; count++) {
    if (count >= least && ms > withinMs) break
    if (rerunner.isCancelled()) return false
    const { attempt, death, ms: spent } = await rerunner.attempt(seat, 'confirmation')
    attempt.attachments.remove()
    const places = new Set(attempt.failures.map(placeOf))
    if (death || !failures.every((each) => places.has(placeOf(each)))) return false
    ms += spent
  }
  return true
}

const isPortInUse = ({ error }: Failure): boolean =>
  causesOf(error).some((each) => Reflect.get(each, 'code') === 'EADDRINUSE')

/** Whether the new worker may have wanted a port or a lock that the used worker's contexts hold. */
function isBlocked(repeat: Outcome, first: Outcome): boolean {
  const failedToStart = ({ attempt }: Outcome): boolean =>
    attempt.failures.some(({ error }) => isNamed(error, ['ContextStartError']))
  return (
    repeat.attempt.failures.some(isPortInUse) || (failedToStart(repeat) && !failedToStart(first))
  )
}

const framesOf = ({ stack }: Failure['error']): string[] =>
  slashed(String(stack)).match(/^\s+at .*/gm) ?? []

/** Not the message, since a counter in it may have gone on. */
const placeOf = ({ task, error }: Failure): string =>
  `${task} ${framesOf(error).find((frame) => !/node_modules|node:|<anonymous>\)?$/.test(frame))}`

/** The package in which the innermost cause was thrown, if it was in one. */
function packageBehind(error: Failure['error']): string | undefined {
  for (const frame of framesOf(causesOf(error).at(-1) ?? error)) {
    const [, name] = /.*\/node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(frame) ?? []
    if (name ? !TOOLS.test(name) : !/node:|<anonymous>\)?$/.test(frame)) return name
  }
  return undefined
}

const firstLineOf = ({ name = 'Error', message = '' }: Failure['error']): string =>
  `${name}: ${String(message).split('\n')[0]}`.slice(0, MAX_ERROR)
