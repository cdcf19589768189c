import { printable } from '../../support/errors.js'
import { groupBy } from '../../support/collections.js'
import { counted, duration } from '../report/report.js'
import { describeIsolated } from '../report/sharing.js'
import type { Case } from './case.js'
import type { Difference, Unsteady } from './reference.js'
import { globOf, OUTSIDE_TESTS, type TestResult } from './trial.js'
import type { Findings } from './verify.js'

const MAX_TESTS = 3
const MAX_ERROR = 160

/** The text that `verify` ends with. */
export function renderVerdict(findings: Findings): string {
  const parts = [
    ...findings.cases.map(caseLines),
    flakyLines(findings),
    totalLines(findings),
    configLines(findings),
  ]
  return parts
    .filter((lines) => lines.length > 0)
    .map((lines) => `\n${lines.map(printable).join('\n')}\n`)
    .join('')
}

function caseLines({ file, culprits, differences }: Case): string[] {
  const cause = !culprits
    ? 'differed in a shared run, but not each time after the same files. It may be flaky, or meet a file that runs beside it.'
    : culprits.length === 0
      ? 'differs with the plugin, even as the first file on its worker.'
      : `differs after ${culprits.join(' and ')}`
  const rest = differences.length - MAX_TESTS
  return [
    `${file} ${cause}`,
    ...differences.slice(0, MAX_TESTS).flatMap(differenceLines),
    ...(rest > 0 ? [`  And ${counted(rest, 'more test')}.`] : []),
  ]
}

function differenceLines({ plain, shared }: Difference): string[] {
  const stateOf = (test: TestResult | undefined): string =>
    ({ passed: 'passes', failed: 'fails', skipped: 'is skipped' })[test?.state ?? ''] ??
    'does not run'
  const isLucky = plain?.state === 'failed' && shared?.state === 'passed'
  const error = shared?.error ?? plain?.error
  return [
    `  ${(plain ?? shared)?.name}: ${stateOf(plain)} isolated, and ${stateOf(shared)} shared${isLucky ? ', so it passes for the wrong reason' : ''}`,
    ...(error ? [`    ${error.slice(0, MAX_ERROR)}`] : []),
  ]
}

function headingOf({ failedFirst, isOnlyFirst }: Unsteady): string {
  if (!isOnlyFirst) return 'Flaky in plain Vitest, and so not compared:'
  return failedFirst
    ? 'Failed only the first time, as it will on each clean checkout, and so not compared:'
    : 'Passed only the first time, and so not compared:'
}

function flakyLines({ reference }: Findings): string[] {
  const tests = [...reference.unsteady].flatMap(([file, own]) =>
    [...own.values()].map((test) => ({
      heading: headingOf(test),
      line: `  ${file} > ${test.name}`,
    })),
  )
  return [...groupBy(tests, ({ heading }) => heading)].flatMap(([heading, alike]) => [
    heading,
    ...alike.map(({ line }) => line),
  ])
}

function totalLines({ reference, cases, runs }: Findings): string[] {
  const { files, ms } = reference.result
  const tests = Object.values(files).flatMap((file) => Object.entries(file.tests))
  const count = counted(tests.filter(([id]) => id !== OUTSIDE_TESTS).length, 'test')
  const compared = `${count} in ${counted(Object.keys(files).length, 'file')}, in ${counted(runs.length, 'order')}`
  const failing = Object.values(files).filter((file) =>
    Object.values(file.tests).some(({ state }) => state === 'failed'),
  )
  const [usual] = runs
  const hasShared = runs.some((run) =>
    Object.values(run.files).some(({ before }) => before.length > 0),
  )
  const isolated = Object.entries(usual.files).flatMap(
    ([file, { isolated: reason, isolatedKind: kind }]) => (reason ? { file, reason, kind } : []),
  )
  return [
    cases.length === 0
      ? `No differences among ${compared}.`
      : `${counted(cases.length, 'file')} ${cases.length === 1 ? 'differs' : 'differ'}, among ${compared}.`,
    ...(hasShared || cases.length > 0
      ? []
      : ['No file shared a worker with another, so sharing has not been checked.']),
    ...(failing.length > 0
      ? [`${counted(failing.length, 'file')} failed in plain Vitest, such as ${failing[0]?.path}.`]
      : []),
    ...describeIsolated(isolated).map((line) => `Isolated: ${line}`),
    `Speed-up: ${(ms / usual.ms).toFixed(1)} times, from ${duration(ms)} isolated to ${duration(usual.ms)} shared, in one run of each.`,
  ]
}

function configLines({ reference, remedies, remaining, cases }: Findings): string[] {
  const { reload, reloadPackages, isolate } = remedies
  const quoted = (text: string): string => `'${text.replaceAll(/['\\]/g, '\\$&')}'`
  const list = (name: string, items: readonly string[]): string[] =>
    items.length > 0 ? [`${name}: [${items.map(quoted).join(', ')}]`] : []
  const options = [
    ...(reload ? [`reload: '${reload}'`] : []),
    ...list('reloadPackages', reloadPackages),
    ...list('isolate', isolate.map(globOf)),
  ].join(', ')
  const plugin = reference.result.hasPlugin
    ? `Add to the options of contextHarness: ${options}`
    : `Add to the plugins of your Vitest config: contextHarness({ ${options} })`
  const left = remaining.length > 0 ? [`No config was found for ${remaining.join(', ')}.`] : []
  if (!options) return left
  const outcome = remaining.length > 0 ? 'no other file differed' : 'nothing differed'
  const heading =
    cases.length > 0
      ? `The suite ran again with this config, and ${outcome}:`
      : 'The shared runs had this config:'
  return [...left, heading, `  ${plugin}`]
}
