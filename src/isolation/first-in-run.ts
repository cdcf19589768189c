import { createHash } from 'node:crypto'
import { mkdirSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { tmpdir, userInfo } from 'node:os'
import { join } from 'node:path'
import { instructions, mainProcessId } from '../internals/worker/state.js'
import { notice } from '../support/errors.js'
import { real } from '../support/real-time.js'

const HOUR = 3_600_000

/** Workers share nothing but the disk, and leave each other marks here. */
export const marksFolder = (): string => join(tmpdir(), `context-harness-${userInfo().uid}`)

const noticed = new Set<string>()

/** Gives a notice, unless a worker of this run has given it. */
export function noticeInRun(what: string, fix: string): void {
  if (noticed.has(what)) return
  noticed.add(what)
  if (isFirstInRun(createHash('sha256').update(what).digest('hex').slice(0, 12))) notice(what, fix)
}

/** Whether no worker of this run has asked about a subject yet. */
export function isFirstInRun(subject: string): boolean {
  try {
    const directory = marksFolder()
    mkdirSync(directory, { recursive: true })
    for (const name of readdirSync(directory)) {
      const mark = join(directory, name)
      // Another worker may have removed it since.
      const made = statSync(mark, { throwIfNoEntry: false })?.mtimeMs
      if (made && real('Date').now() - made > HOUR) rmSync(mark, { force: true })
    }
    const name = [mainProcessId(), instructions()?.runBegan, subject].join('-')
    writeFileSync(join(directory, name), '', { flag: 'wx' })
    return true
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== 'EEXIST'
  }
}
