import { createHash } from 'node:crypto'
import { ContextError, printable } from '../../support/errors.js'
import { Case } from './case.js'
import { Reference } from './reference.js'
import { NO_REMEDIES, OUTSIDE_TESTS, type Remedies, type TrialResult } from './trial.js'
import type { TimedResult, Trials } from './trials.js'

/** What `verify` has found. */
export interface Findings {
  readonly reference: Reference
  readonly cases: readonly Case[]
  /** What the last round ran with. */
  readonly remedies: Remedies
  /** The files that still differed in the last round. */
  readonly remaining: readonly string[]
  /** The last round's runs. The first is as the plugin would run the suite. */
  readonly runs: readonly [TimedResult, ...TimedResult[]]
}

/** A remedy may uncover a difference that another had hidden, so the suite runs again after each round. */
const MAX_ROUNDS = 4
/** A test that fails half the time gives one result in five plain runs once in sixteen times. */
const RERUNS = 4
/** A difference that cannot be brought about again is most likely a rarer flake. */
const RERUNS_WITHOUT_CAUSE = 16

/** Compares a suite's shared runs with its isolated one, and looks into each difference. */
export async function verify(trials: Trials): Promise<Findings> {
  const plain = await trials.run('isolated, as plain Vitest runs it', { sharesWith: undefined })
  checkHasTests(plain)
  const reference = new Reference(trials, plain)
  const first: Remedies = { ...NO_REMEDIES, reload: plain.hasPlugin ? undefined : 'every-file' }
  const cases = new Map<string, Case>()
  let remedies = first
  for (let round = 1; ; round++) {
    const runs = await runShared(trials, remedies, round > 1)
    await reference.findFlaky(Object.keys(plain.files), runs, RERUNS)
    const found = casesIn(runs, remedies, trials, reference)
    const differs = (file: string): boolean =>
      runs.some((run) => reference.differencesIn(run, file).length > 0)
    let next = remedies
    for (const each of found) {
      await each.findCulprits(causesIn([...cases.values()]))
      if (!each.culprits) await reference.findFlaky([each.file], runs, RERUNS_WITHOUT_CAUSE)
      if (!differs(each.file)) continue
      if (!cases.get(each.file)?.culprits) cases.set(each.file, each)
      if (round < MAX_ROUNDS) next = (await each.remedy(next)) ?? next
    }
    if (next === remedies || round === MAX_ROUNDS) {
      const remaining = found.map(({ file }) => file).filter(differs)
      return { reference, cases: [...cases.values()], remedies, remaining, runs }
    }
    remedies = next
  }
}

function checkHasTests({ files }: TrialResult): void {
  const all = Object.values(files).flatMap(({ tests }) => Object.entries(tests))
  if (all.some(([id, { state }]) => id !== OUTSIDE_TESTS && state === 'passed')) return
  const error = all.find(([, { error }]) => error)?.[1].error
  throw new ContextError(
    printable(
      `No test passes in plain Vitest, so there is nothing to compare.${error ? ` The first error is: ${error}` : ''}`,
    ),
  )
}

/** Forwards and backwards on one worker, each file comes after each other one. */
async function runShared(
  trials: Trials,
  sharesWith: Remedies,
  isAgain: boolean,
): Promise<Findings['runs']> {
  const shared = isAgain ? 'shared with the remedies' : 'shared'
  const usual = await trials.run(`${shared}, as the plugin runs it`, { sharesWith })
  if (usual.obstacle) throw new ContextError(`No worker can be shared, since ${usual.obstacle}`)
  const all = Object.keys(usual.files).sort()
  const hash = (file: string): string => createHash('sha256').update(file).digest('hex')
  const orders = {
    'in the order of the names': all,
    backwards: all.toReversed(),
    // A file between two others may clean up after the first.
    ...(all.length > 2 && { shuffled: all.toSorted((a, b) => hash(a).localeCompare(hash(b))) }),
  }
  // A file that ends its worker would part the files before it from those after it.
  const endsWorker = (file: string): number => Number(usual.files[file]?.isolated !== undefined)
  const runs: [TimedResult, ...TimedResult[]] = [usual]
  for (const [name, order] of all.length > 1 ? Object.entries(orders) : []) {
    const files = order.toSorted((a, b) => endsWorker(a) - endsWorker(b))
    runs.push(await trials.run(`${shared}, on one worker, ${name}`, { sharesWith, files }))
  }
  return runs
}

/** A case for each file that differs, from the run in which the fewest files came before it. */
function casesIn(
  runs: readonly TrialResult[],
  remedies: Remedies,
  trials: Trials,
  reference: Reference,
): Case[] {
  const seen = runs
    .flatMap((result) => reference.differingFiles(result).map((file) => ({ file, result })))
    .map((each) => ({ ...each, position: each.result.files[each.file]?.before.length ?? 0 }))
    .sort((a, b) => b.position - a.position)
  return [...new Map(seen.map(({ file, result }) => [file, result]))]
    .sort(([a], [b]) => a.localeCompare(b))
    .map(([file, result]) => new Case(file, { result, remedies }, trials, reference))
}

function causesIn(cases: readonly Case[]): (readonly string[])[] {
  const causes = cases.flatMap(({ culprits }) => (culprits?.length ? [culprits] : []))
  return [...new Map(causes.map((files) => [files.join('\n'), files])).values()].slice(-3)
}
