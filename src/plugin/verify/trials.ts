import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { stripVTControlCharacters } from 'node:util'
import { OWN_FILES } from '../../internals/own-files.js'
import { REPLAY } from '../../internals/protocol.js'
import { ContextError, printable } from '../../support/errors.js'
import { orNothing } from '../../support/values.js'
import { duration } from '../report/report.js'
import { TRIAL_FOLDER, type Trial, type TrialResult } from './trial.js'

export interface TimedResult extends TrialResult {
  readonly ms: number
}

const MAX_OUTPUT = 4000
const PROGRESS_MS = 200
/** Windows has no process groups, and ends a process's children with it. */
const HAS_GROUPS = process.platform !== 'win32'

function findVitest(): { program: string; version: string } {
  try {
    const manifest = createRequire(join(process.cwd(), 'x')).resolve('vitest/package.json')
    const { version } = JSON.parse(readFileSync(manifest, 'utf8')) as { version: string }
    return { program: join(dirname(manifest), 'vitest.mjs'), version }
  } catch {
    throw new ContextError(
      'Vitest is not installed here. Run the command in your project’s folder.',
    )
  }
}

/** Runs the project's own Vitest, one process for each trial, and shows how far it has got. */
export class Trials {
  readonly #args: readonly string[]
  readonly #signal: AbortSignal
  #count = 0

  constructor(args: readonly string[], signal: AbortSignal) {
    // A suite that shuffles its tests must do so alike in every run.
    const seed = args.some((word) => word.startsWith('--sequence.seed'))
      ? []
      : ['--sequence.seed=1']
    const reporter = `--reporter=${OWN_FILES}plugin/verify/trial-reporter.js`
    const { program, version } = findVitest()
    // The first run would fill a cache of modules, and make the later ones look quicker than they are.
    const noModuleCache = `--${version.startsWith('4.') ? 'experimental.' : ''}fsModuleCache=false`
    const own = [reporter, '--no-cache', noModuleCache, '--coverage.enabled=false', ...seed]
    this.#args = [program, 'run', ...own, ...args]
    this.#signal = signal
  }

  async run(purpose: string, trial: Trial): Promise<TimedResult> {
    this.#signal.throwIfAborted()
    const title = printable(`Run ${++this.#count}: ${purpose}`)
    const folder = mkdtempSync(join(tmpdir(), 'context-harness-'))
    const read = (name: string): string =>
      existsSync(join(folder, name)) ? readFileSync(join(folder, name), 'utf8') : ''
    const progress = (): string =>
      read('progress') ? `${title}, files: ${read('progress')}` : title
    const timer = setInterval(() => show(progress(), false), PROGRESS_MS)
    const began = performance.now()
    try {
      writeFileSync(join(folder, 'trial.json'), JSON.stringify(trial))
      const output = await this.#spawn(folder)
      this.#signal.throwIfAborted()
      const ms = performance.now() - began
      if (!read('result.json'))
        throw new ContextError(`Vitest ran no test. It printed this:\n\n${output}`)
      show(`${progress()}, ${duration(ms)}`, true)
      const result = JSON.parse(read('result.json')) as TrialResult
      if (result.harm) throw new ContextError(result.harm)
      return { ...result, ms }
    } finally {
      clearInterval(timer)
      rmSync(folder, { recursive: true, force: true })
    }
  }

  /** Resolves to the end of Vitest's output, once it has exited. */
  async #spawn(folder: string): Promise<string> {
    const env = { ...process.env, [TRIAL_FOLDER]: folder, [REPLAY]: undefined }
    const child = spawn(process.execPath, this.#args, {
      env,
      stdio: ['ignore', 'pipe', 'pipe'],
      detached: HAS_GROUPS,
    })
    let output = ''
    for (const stream of [child.stdout, child.stderr])
      stream
        .setEncoding('utf8')
        .on('data', (text: string) => (output = (output + text).slice(-MAX_OUTPUT)))
    // A signal to Vitest alone would leave its busy workers running, and whatever those have started.
    const signalAll = (signal: NodeJS.Signals): void =>
      void orNothing(() => process.kill((HAS_GROUPS ? -1 : 1) * (child.pid as number), signal))
    const stop = (): void => {
      child.once('exit', () => HAS_GROUPS && signalAll('SIGKILL'))
      signalAll('SIGTERM')
    }
    this.#signal.addEventListener('abort', stop)
    // A server that a test has left running may hold the pipes open for ever.
    child.on('exit', () =>
      setTimeout(() => [child.stdout, child.stderr].map((each) => each.destroy()), 200).unref(),
    )
    await once(child, 'close').finally(() => this.#signal.removeEventListener('abort', stop))
    return stripVTControlCharacters(output).trim().split(/\r?\n/).map(printable).join('\n')
  }
}

function show(line: string, isFinal: boolean): void {
  const { stderr } = process
  if (stderr.isTTY)
    stderr.write(`\r\u001b[2K${isFinal ? `${line}\n` : line.slice(0, (stderr.columns || 80) - 1)}`)
  else if (isFinal) stderr.write(`${line}\n`)
}
