import { mkdtempSync, readdirSync, writeFileSync } from 'node:fs'
import { basename, join, resolve } from 'node:path'
import { afterAll, expect, test } from 'vitest'
import { follow, stepsOf } from '../support/pages'
import { newDatabase, serverUrl } from '../support/postgres'
import { runVitest, typeCheck } from '../support/project'

const readme = stepsOf('README.md').filter((step) => 'path' in step)
const guides = readdirSync('docs', { recursive: true, encoding: 'utf8' }).filter(
  (name) => name.endsWith('.md') && stepsOf(join('docs', name)).length > 0,
)

test('most pages have a whole example', () => expect(guides.length).toBeGreaterThan(8))

const roots: string[] = []

test.for(guides)('a reader can follow %s', async (name, { skip }) => {
  const usesPostgres = name === 'databases.md'
  if (usesPostgres && !serverUrl) skip('PostgreSQL is not installed.')
  const env = usesPostgres ? { DATABASE_URL: await newDatabase() } : {}
  const root = resolve(mkdtempSync('.tmp/projects/guide-'))
  roots.push(root)
  writeFileSync(join(root, 'package.json'), '{ "type": "module" }')
  // That page has an application of its own.
  const base = name === 'migrating.md' ? readme.slice(0, 1) : readme
  await follow([...base, ...stepsOf(join('docs', name))], root, (args) =>
    runVitest(root, args, { env }),
  )
})

// One program for all pages, since most of the time goes to reading the types of the packages.
afterAll(async () => {
  if (roots.length === 0) return
  const include = roots.map((root) => `../${basename(root)}`)
  const all = JSON.stringify({ extends: './tsconfig.json', include })
  writeFileSync(join(roots[0], 'all.json'), all)
  const checked = await typeCheck(roots[0], '-p', 'all.json', '--noEmit', '--types', 'node')
  expect(checked).toMatchObject({ output: '', code: 0 })
})
