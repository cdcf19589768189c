import { createHash } from 'node:crypto'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join, relative, resolve } from 'node:path'
import type { TestModule, TestSpecification, Vitest } from 'vitest/node'
import { REPLAY } from '../../internals/protocol.js'
import { ContextError, messageOf } from '../../support/errors.js'
import { groupBy } from '../../support/collections.js'
import { slashed } from '../../support/source.js'
import type { SharedFailure } from '../report/report.js'

/** Where the plugin keeps what it writes for later runs, from the root. */
export const CACHE_FOLDER = 'node_modules/.cache/context-harness'

/** A file's path from the root, after its project's name if it has one. */
export const labelOf = ({ project, moduleId }: TestModule | TestSpecification): string =>
  (project.name && `[${project.name}] `) + slashed(relative(project.vitest.config.root, moduleId))

const refusal = (what: string): ContextError =>
  new ContextError(
    `${REPLAY} ${what}. Point it at a text file with one test file on each line, or unset it.`,
  )

/** The files with these labels or paths, in that order. A path stands for its file in each project. */
export function inOrder(
  names: readonly string[],
  specs: readonly TestSpecification[],
  root: string,
): TestSpecification[] {
  const byLabel = groupBy(specs, labelOf)
  const byPath = groupBy(specs, ({ moduleId }) => slashed(moduleId))
  return names.flatMap((name) => {
    const matches = byPath.get(slashed(resolve(root, name))) ?? byLabel.get(name)
    if (!matches) throw refusal(`names ${JSON.stringify(name)}, which is not in this run`)
    return matches
  })
}

/** The files that a replay names. Undefined if this run is no replay. */
export function filesToReplay(): string[] | undefined {
  const list = process.env[REPLAY]
  if (!list) return undefined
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
  return [...names]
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
