import { readFileSync, writeFileSync } from 'node:fs'
import { join, relative } from 'node:path'
import type { Reporter, TestModule, TestProject, TestSpecification, Vitest } from 'vitest/node'
import { isNamed } from '../../support/errors.js'
import { slashed } from '../../support/source.js'
import type { Harness } from '../harness.js'
import { joinLate } from '../plugin.js'
import { factsOf } from '../report/build-report.js'
import { labelOf } from '../run/replay.js'
import { globOf, OUTSIDE_TESTS, TRIAL_FOLDER } from './trial.js'
import type { FileResult, TestResult, Trial, TrialResult } from './trial.js'

interface Failure {
  readonly message?: string
  readonly VITEST_TEST_PATH?: string
}

const pathOf = (project: TestProject, moduleId: string): string =>
  slashed(relative(project.vitest.config.root, moduleId))

const firstLine = (errors: readonly Failure[] = []): string | undefined =>
  errors[0] && String(errors[0].message).split('\n')[0]

/** The reporter by which `verify` steers a Vitest, and gets its results. The project's config stays as it is. */
export default class TrialReporter implements Reporter {
  readonly #folder = process.env[TRIAL_FOLDER] as string
  readonly #trial = JSON.parse(readFileSync(join(this.#folder, 'trial.json'), 'utf8')) as Trial
  readonly #ended = new Set<TestModule>()
  #harness: Harness | undefined
  #total = 0

  onInit(vitest: Vitest): void {
    // A test may start a Vitest of its own.
    Reflect.deleteProperty(process.env, TRIAL_FOLDER)
    const { sharesWith: remedies, files, inspects } = this.#trial
    for (const { config } of [vitest, ...vitest.projects]) {
      config.snapshotOptions.updateSnapshot = 'none'
      config.attachmentsDir = join(this.#folder, 'attachments')
      config.bail = 0
      if (!remedies) config.isolate = true
    }
    this.#harness = joinLate(vitest).harness
    this.#harness.steer({
      filter: (specs) => this.#filter(specs),
      files,
      options: remedies && { ...remedies, isolate: remedies.isolate.map(globOf) },
      instructions: { inspects },
    })
  }

  onTestRunStart(specs: readonly TestSpecification[]): void {
    // It is Vitest's own reporters that would say so.
    if (specs.length === 0) console.error('No test files found.')
  }

  onTestModuleEnd(module: TestModule): void {
    this.#ended.add(module)
    writeFileSync(join(this.#folder, 'progress'), `${this.#ended.size} of ${this.#total}`)
  }

  onTestRunEnd(modules: readonly TestModule[], unhandled: readonly Failure[]): void {
    // Vitest ends a run that its global setup has failed, too.
    if (this.#total === 0) return
    // A file whose worker has died never ends.
    const all = [...new Set([...this.#ended, ...modules])]
    const errors = [...all.flatMap((each) => each.errors()), ...unhandled]
    const result: TrialResult = {
      harm: errors.find((each) => isNamed(each, ['OriginalChangedError']))?.message,
      files: Object.fromEntries(all.map((each) => [labelOf(each), resultOf(each, all, unhandled)])),
      hasPlugin: this.#harness?.isConfigured ?? false,
      obstacle: this.#harness?.obstacle,
    }
    writeFileSync(join(this.#folder, 'result.json'), JSON.stringify(result))
  }

  #filter(specs: readonly TestSpecification[]): TestSpecification[] {
    // Type checks and browsers have no workers to share.
    const own = specs.filter(({ pool }) => pool !== 'typescript' && pool !== 'browser')
    this.#total = this.#trial.files?.length ?? own.length
    return own
  }
}

function resultOf(
  module: TestModule,
  all: readonly TestModule[],
  unhandled: readonly Failure[],
): FileResult {
  const facts = factsOf(module)
  const tests: Record<string, TestResult> = {}
  for (const test of module.children.allTests()) {
    const { state, errors } = test.result()
    tests[test.id] = { name: test.fullName, state, error: firstLine(errors) }
  }
  const error = firstLine([
    ...[module, ...module.children.allSuites()].flatMap((suite) => suite.errors()),
    ...unhandled.filter((each) => each.VITEST_TEST_PATH === module.moduleId),
  ])
  const state = error === undefined ? 'passed' : 'failed'
  tests[OUTSIDE_TESTS] = { name: 'the file, outside its tests', state, error }
  const isOnWorker = (other: TestModule): boolean =>
    other.project === module.project && (!facts || factsOf(other)?.worker === facts.worker)
  return {
    path: pathOf(module.project, module.moduleId),
    tests,
    before: all.slice(0, all.indexOf(module)).filter(isOnWorker).map(labelOf),
    isolated: facts?.isolated,
    isolatedKind: facts?.isolatedKind,
    packages: facts?.packages ?? [],
  }
}
