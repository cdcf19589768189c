import { mkdir, writeFile } from 'node:fs/promises'
import { dirname, relative } from 'node:path'
import type { Reporter, TestModule, Vitest } from 'vitest/node'
import { transformTimeOf } from '../../internals/main/transforms.js'
import { messageOf, printable } from '../../support/errors.js'
import { slashed } from '../../support/source.js'
import { buildReport, factsOf } from '../report/build-report.js'
import { renderHtml } from '../report/html.js'
import type { Report } from '../report/report.js'
import { renderSummary } from '../report/summary.js'
import { saveReplay } from './replay.js'

export interface Outputs {
  summary: boolean
  /** By absolute path. */
  readonly files: Map<string, 'json' | 'html'>
}

/** Reporters whose standard output is for a program to read. */
const MACHINE_READ = /^(json|junit|tap|tap-flat)$/

/** Prints the summary and writes the reports, once for all projects. */
export class ContextReporter implements Reporter {
  readonly outputs: Outputs = { summary: true, files: new Map() }
  readonly #vitest: Vitest
  readonly #cleanups: (() => void)[] = []
  /** How many modules have been transformed in this run, with no cache. */
  #transformed = 0

  constructor(vitest: Vitest) {
    this.#vitest = vitest
  }

  /** Calls `cleanup` when the run has ended, however it does. */
  afterRun(cleanup: () => void): void {
    this.#cleanups.push(cleanup)
  }

  countTransforms(modules: number): void {
    this.#transformed += modules
  }

  async onTestRunEnd(modules: readonly TestModule[]): Promise<void> {
    for (const cleanup of this.#cleanups.splice(0)) cleanup()
    const { config, logger } = this.#vitest
    const report = buildReport(
      modules.flatMap((module) => {
        const facts = factsOf(module)
        const file = slashed(relative(config.root, module.moduleId))
        const failed = module.state() === 'failed'
        const { environmentSetupDuration, setupDuration, collectDuration } = module.diagnostic()
        const loadMs = environmentSetupDuration + setupDuration + collectDuration
        return facts ? [{ file, project: module.project.name, failed, loadMs, facts }] : []
      }),
      { modules: this.#transformed, ms: transformTimeOf(this.#vitest) },
    )
    this.#transformed = 0
    for (const [path, format] of this.outputs.files) await this.#write(report, path, format)
    if (!this.outputs.summary) return
    const summary = renderSummary(report, (failure) => {
      try {
        return saveReplay(this.#vitest, failure)
      } catch (error) {
        return `not possible, since its list of files could not be saved (${messageOf(error)})`
      }
    })
    const isParsed = config.reporters.some(
      (each) => Array.isArray(each) && MACHINE_READ.test(each[0]),
    )
    // After Vitest's own summary, which is printed in the same turn.
    await new Promise((next) => setImmediate(next))
    if (summary) logger[isParsed ? 'error' : 'log'](summary)
  }

  async #write(report: Report, path: string, format: 'json' | 'html'): Promise<void> {
    try {
      await mkdir(dirname(path), { recursive: true })
      await writeFile(
        path,
        format === 'html' ? renderHtml(report) : `${JSON.stringify(report, null, 2)}\n`,
      )
    } catch (error) {
      this.#vitest.logger.error(
        printable(
          `context-harness: the ${format.toUpperCase()} report could not be written to ${path}: ${messageOf(error)}`,
        ) +
          `\n  The test results are not affected. Give \`report.${format}\` a path that can be written.`,
      )
    }
  }
}
