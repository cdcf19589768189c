import type { RunnerTestFile } from 'vitest'
import '../files/lasting.js'
import { link } from '../files/link.js'
import { ownStubs } from '../files/stubs.js'
import { SETUP_FILE } from '../worker/instructions.js'
import { tellPlugin } from '../worker/messages.js'
import { aroundFiles } from '../worker/test-runner.js'
import { currentFile, instructions, worker } from '../worker/worker.js'
import { wrap } from './wrap.js'

// The setup file that the plugin adds. It runs once in a worker, and loads nothing of Inversify.

const { env } = process
/** What a file that shares its worker by the user's choice has put in the place of `process.env`. */
let replacedEnv: typeof env | undefined

function begin(): void {
  if (replacedEnv) process.env = replacedEnv
  wrap(currentFile() as RunnerTestFile)
}

function end(): void {
  link.endFile?.()
  ownStubs.forget()
  if (link.slate) return tellPlugin({ type: 'put-back', spoilt: link.slate.endFile() })
  // Vitest writes to it before the next file, and it may be frozen.
  replacedEnv = process.env === env ? undefined : process.env
  process.env = env
}

if (currentFile()) {
  begin()
  if (instructions()?.putsBack) {
    const { CleanSlate } = await import('../files/clean-slate.js')
    link.slate = await CleanSlate.watch(worker().config.root)
  }
  link.reportCoverage = aroundFiles({ setupFile: SETUP_FILE, begin, end })
}
