import { createHash } from 'node:crypto'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join, relative, resolve } from 'node:path'
import type { TestSpecification, Vitest } from 'vitest/node'
import { REPLAY } from '../../internals/protocol.js'
import { ContextError, messageOf } from '../../support/errors.js'
import { slashed } from '../../support/source.js'
import type { SharedFailure } from '../report/report.js'

/** Where the plugin keeps what it writes for later runs, from the root. */
export const CACHE_FOLDER = 'node_modules/.cache/context-harness'

/** The files that a replay names, in its order. Undefined if this run is no replay. */
export function replayed(
  root: string,
  specs: readonly TestSpecification[],
): TestSpecification[] | undefined {
  const list = process.env[REPLAY]
  if (!list) return undefined
  const refusal = (what: string): ContextError =>
    new ContextError(
      `${REPLAY} ${what}. Point it at a text file with one test file on each line, or unset it.`,
    )
  let text: string
  try {
    const bytes = readFileSync(list)
    // PowerShell's `>` writes UTF-16.
    text = new TextDecoder(bytes[0] === 0xff ? 'utf-16le' : 'utf8').decode(bytes)
  } catch (error) {
    throw refusal(`could not be read (${messageOf(error)})`)
  }
  const names = new Set(
    text
      .split(/[\r\n]/)
      .map((line) => slashed(line.trim()))
      .filter(Boolean),
  )
  if (names.size === 0) throw refusal('names no file')
  return [...names].flatMap((name) => {
    const path = slashed(resolve(root, name))
    const matches = specs.filter((spec) => slashed(spec.moduleId) === path)
    if (matches.length === 0)
      throw refusal(`names ${JSON.stringify(name)}, which is not in this run`)
    return matches
  })
}

/** Saves the order that led to a failure, and returns the command that runs it again. */
export function saveReplay(vitest: Vitest, { file, before, project }: SharedFailure): string {
  const text = `${[...before, file].join('\n')}\n`
  const name = `replay-${createHash('sha256').update(text).digest('hex').slice(0, 8)}.txt`
  const path = join(vitest.config.root, CACHE_FOLDER, name)
  mkdirSync(dirname(path), { recursive: true })
  writeFileSync(path, text)
  const { shuffle, seed } = vitest.config.sequence
  return replayCommand(slashed(relative(process.cwd(), path)), [
    ...(project ? ['--project', project] : []),
    ...(shuffle ? ['--sequence.shuffle.tests', '--sequence.seed', String(seed)] : []),
  ])
}

/** On Windows the command is for both cmd and PowerShell, and leaves no variable set in either. */
export function replayCommand(
  list: string,
  args: readonly string[],
  platform = process.platform,
): string {
  if (platform !== 'win32')
    return [`${REPLAY}=${quoted(list)} npx vitest run`, ...args.map(quoted)].join(' ')
  // The two shells share no way to quote inside quotes, but a project's name may have wildcards.
  const words = ['npx vitest run', ...args.map((word) => word.replaceAll(/[^\w@./-]+/g, '*'))]
  return `cmd /c "set ${REPLAY}=${list.replaceAll(/[&|<>^()]/g, '^$&')}&& ${words.join(' ')}"`
}

function quoted(word: string): string {
  return /^[\w@./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`
}
