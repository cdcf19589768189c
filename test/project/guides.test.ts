import { mkdtempSync, readdirSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { expect, test } from 'vitest'
import { follow, stepsOf } from '../support/pages'
import { newDatabase, serverUrl } from '../support/postgres'
import { runVitest, typeCheck } from '../support/project'

const readme = stepsOf('README.md').filter((step) => 'path' in step)
const guides = readdirSync('docs').filter(
  (name) => name.endsWith('.md') && stepsOf(join('docs', name)).length > 0,
)

test('most pages have a whole example', () => expect(guides.length).toBeGreaterThan(8))

test.for(guides)('a reader can follow %s', async (name, { skip }) => {
  if (name === 'postgres.md' && !serverUrl) skip('PostgreSQL is not installed.')
  const env = name === 'postgres.md' ? { DATABASE_URL: newDatabase() } : {}
  const root = resolve(mkdtempSync('.tmp/projects/guide-'))
  writeFileSync(join(root, 'package.json'), '{ "type": "module" }')
  // That page has an application of its own.
  const base = name === 'migrating.md' ? readme.slice(0, 1) : readme
  await follow([...base, ...stepsOf(join('docs', name))], root, (args) =>
    runVitest(root, args, { env }),
  )
  expect(await typeCheck(root, '--noEmit', '--types', 'node')).toMatchObject({
    output: '',
    code: 0,
  })
})
