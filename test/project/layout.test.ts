import { cpSync, mkdirSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { expect, test } from 'vitest'
import { LAYOUT } from '../../scripts/layout.js'
import { execute } from '../support/project'

async function lint(files: Record<string, string>) {
  const root = resolve(mkdtempSync('.tmp/projects/layout-'))
  for (const part of ['.oxlintrc.json', 'scripts/layout.js']) cpSync(part, join(root, part))
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true })
    writeFileSync(join(root, name), text)
  }
  const oxlint = resolve('node_modules/oxlint/bin/oxlint')
  const args = [oxlint, '-c', '.oxlintrc.json', ...Object.keys(files)]
  return (await execute(process.execPath, args, root)).output
}

test('the linter refuses a circle of types, and an import that runs up', async () => {
  const output = await lint({
    'src/core/state/a.ts': "import type { B } from './b.js'\nexport type A = B[]",
    'src/core/state/b.ts': "import type { A } from './a.js'\nexport interface B { a: A }",
    'src/support/c.ts': "import type { A } from '../core/state/a.js'\nexport type C = A",
  })
  expect(output).toContain('Dependency cycle detected')
  expect(output).toContain('src/support may not import src/core/state')
})

test('the linter keeps the insides of Vitest in one folder', async () => {
  const text = "export const state: unknown = Reflect.get(globalThis, '__vitest_worker__')"
  expect(await lint({ 'src/isolation/a.ts': text })).toContain('Only src/internals may know')
  expect(await lint({ 'src/internals/worker/a.ts': text })).toContain('0 errors')
})

test('CONTRIBUTING.md lists the folders in the order that the linter holds', () => {
  const rows = readFileSync('CONTRIBUTING.md', 'utf8').matchAll(/^\| `src\/([\w/-]+)`/gm)
  expect([...rows].map(([, folder]) => folder)).toEqual(LAYOUT.filter((folder) => folder !== '.'))
})
