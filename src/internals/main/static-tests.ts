import { readFileSync } from 'node:fs'
import type { RunnerTask, RunnerTestFile, RunnerTestSuite } from 'vitest'
import type { Vitest } from 'vitest/node'
import { Patches } from '../../support/patches.js'

// `vitest list` and editors find tests by parsing a file, and take any call of a function whose name
// begins with "test" for one.

/** Only a task that was found by parsing has this field. */
const isParsed = (task: RunnerTask): boolean => 'dynamic' in task

/** Has Vitest leave the calls of `testContext` out of the tests that it finds by parsing. */
export function unlistTestContext({ state }: Vitest): void {
  new Patches().around(state, 'collectFiles', (proceed, project, files: RunnerTestFile[] = []) => {
    for (const file of files) if (file.tasks.some(isParsed)) prune(file, callFinder(file.filepath))
    return proceed(project, files)
  })
}

function callFinder(path: string): (task: RunnerTask) => boolean {
  const source = readFileSync(path, 'utf8')
  const lines = source.split('\n')
  const name = /\btestContext\s+as\s+([\w$]+)/.exec(source)?.[1] ?? 'testContext'
  return ({ type, location: { line, column } = { line: 0, column: 0 } }) => {
    const callee = /^(?:[\w$]+\.)?([\w$]+)/.exec(lines[line - 1]?.slice(column - 1) ?? '')?.[1]
    return type === 'test' && callee === name
  }
}

/** An id is a position in its suite, and must be the one that the task has in a run. */
function prune(suite: RunnerTestSuite, isCall: (task: RunnerTask) => boolean): void {
  suite.tasks = suite.tasks.filter((task) => !isCall(task))
  for (const [index, task] of suite.tasks.entries()) {
    const suffix = task.id.endsWith('-dynamic') ? '-dynamic' : ''
    task.id = `${suite.id.replace(/-dynamic$/, '')}_${index}${suffix}`
    if (task.type === 'suite') prune(task, isCall)
  }
}
