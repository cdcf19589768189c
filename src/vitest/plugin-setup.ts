import type { RunnerTestFile } from 'vitest'
import '../files/lasting.js'
import { link } from '../files/link.js'
import { ownStubs } from '../files/stubs.js'
import { reloading } from '../reload/link.js'
import type { Reloader } from '../reload/reloader.js'
import type { Instructions } from '../worker/instructions.js'
import { SETUP_FILE } from '../worker/own-files.js'
import { answerPlugin, tellPlugin } from '../worker/messages.js'
import { aroundFiles } from '../worker/test-runner.js'
import { currentFile, instructions, worker } from '../worker/worker.js'
import { wrap } from './wrap.js'

// The setup file that the plugin adds. It runs once in a worker, and loads nothing of Inversify.

const { env } = process
/** What a file that shares its worker by the user's choice has put in the place of `process.env`. */
let replacedEnv: typeof env | undefined
let reloader: Reloader | undefined

function begin(): void {
  if (replacedEnv) process.env = replacedEnv
  wrap(currentFile() as RunnerTestFile)
}

function end(): void {
  link.endFile?.()
  ownStubs.forget()
  if (link.slate) {
    const leftover = reloader?.endFile()
    return tellPlugin({
      type: 'put-back',
      spoilt: link.slate.endFile() ?? leftover,
      reloads: reloader !== undefined,
    })
  }
  // Vitest writes to it before the next file, and it may be frozen.
  replacedEnv = process.env === env ? undefined : process.env
  process.env = env
}

async function share({ reload, outlivesRun }: Instructions): Promise<void> {
  const [{ CleanSlate }, { canReload }, reloads] = await Promise.all([
    import('../files/clean-slate.js'),
    import('../worker/module-runner.js'),
    reload && import('../reload/reloader.js'),
  ])
  const isReloading = reload && reloads && canReload()
  link.slate = await CleanSlate.watch(worker().config.root, Boolean(isReloading))
  if (!isReloading) return
  const made = (reloading.modules = reloader = new reloads.Reloader(reload, link.slate))
  if (outlivesRun) answerPlugin((edits) => made.settle(edits))
}

if (currentFile()) {
  begin()
  const plan = instructions()
  if (plan?.putsBack) await share(plan)
  link.reportCoverage = aroundFiles({ setupFile: SETUP_FILE, begin, end })
}
