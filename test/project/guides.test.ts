// @module-tag slow
import { readdirSync, writeFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import { afterAll, expect, test } from 'vitest'
import { followGuide, stepsOf } from '../support/pages'
import { newDatabase, serverUrl } from '../support/postgres'
import { typeCheck } from '../support/project'

const guides = readdirSync('docs', { recursive: true, encoding: 'utf8' }).filter(
  (name) => name.endsWith('.md') && stepsOf(join('docs', name)).length > 0,
)

test('most pages have a whole example', () => expect(guides.length).toBeGreaterThan(8))

const roots: string[] = []

// The matrix follows two pages, since only it has a client for SQLite, and Inversify 6.
test.for(guides.filter((name) => !['databases.md', 'inversify-6.md'].includes(name)))(
  'a reader can follow %s',
  async (name, { skip }) => {
    const usesPostgres = name === 'servers.md'
    if (usesPostgres && !serverUrl) skip('PostgreSQL is not installed.')
    const env = usesPostgres ? { DATABASE_URL: await newDatabase() } : {}
    roots.push(await followGuide(name, env))
  },
)

// One program for all pages, since most of the time goes to reading the types of the packages.
afterAll(async () => {
  if (roots.length === 0) return
  const include = roots.map((root) => `../${basename(root)}`)
  const all = JSON.stringify({ extends: './tsconfig.json', include })
  writeFileSync(join(roots[0], 'all.json'), all)
  const checked = await typeCheck(roots[0], '-p', 'all.json', '--noEmit', '--types', 'node')
  expect(checked).toMatchObject({ output: '', code: 0 })
})
