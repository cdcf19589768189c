// A page of the manual as a reader uses it: the files that it shows, and the runs that it promises.
import { mkdirSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { expect } from 'vitest'
import { runVitest } from './project'

type Step = { path: string; text: string } | { args: string[]; lines: string[] }

/** A block whose first line is a comment with a path is a file, and a `console` block is a run. */
export function stepsOf(page: string): Step[] {
  const blocks = [...readFileSync(page, 'utf8').matchAll(/^```(\w+)\n([^]*?)^```/gm)]
  return blocks.flatMap(([, language, text]): Step[] => {
    const [first, ...lines] = text.split('\n')
    if (language === 'console') return [{ args: first.split(' ').slice(3), lines }]
    return /^\/\/ \S+\.\w+$/.test(first) ? [{ path: first.slice(3), text }] : []
  })
}

/** Any time will do, and so will any text in the place of an ellipsis. */
const patternOf = (line: string) =>
  new RegExp(
    line
      .trim()
      .replaceAll(/[$()*+?[\\\]^{|}]/g, '\\$&')
      .replaceAll(/[\d.]+ m?s\b/g, '[\\d.]+ m?s')
      .replaceAll('…', '.*'),
  )

/** Pastes each file, and checks what each run prints. At the end, all that was pasted last must pass. */
export async function follow(
  steps: Step[],
  root: string,
  vitest: (args: string[]) => Promise<{ code: number | null; output: string }>,
) {
  const last = steps.at(-1)
  for (const step of 'args' in last ? steps : [...steps, { args: ['run'], lines: [] }]) {
    if ('path' in step) {
      mkdirSync(dirname(join(root, step.path)), { recursive: true })
      writeFileSync(join(root, step.path), step.text)
      continue
    }
    const { code, output } = await vitest(step.args)
    for (const line of step.lines) expect(output).toMatch(patternOf(line))
    expect(code, output).toBe(step.lines.some((line) => line.includes(' failed')) ? 1 : 0)
  }
}

/** Follows a guide in a new project, on top of the README's files. Resolves to the project's folder. */
export async function followGuide(name: string, env = {}) {
  const root = resolve(mkdtempSync('.tmp/projects/guide-'))
  writeFileSync(join(root, 'package.json'), '{ "type": "module" }')
  const readme = stepsOf('README.md').filter((step) => 'path' in step)
  // Those pages have applications of their own.
  const base = ['migrating.md', 'inversify-6.md'].includes(name) ? readme.slice(0, 1) : readme
  await follow([...base, ...stepsOf(join('docs', name))], root, (args) =>
    runVitest(root, args, { env }),
  )
  return root
}
