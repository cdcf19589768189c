import { expect, test } from 'vitest'
import { config, Project, program } from '../support/project'

test('`detectSharedState` is quiet for the insides of Fastify, Express, a pool and PGlite', async () => {
  const project = new Project({
    'vitest.config.js': config({ plugin: `{ report: { json: 'report.json' } }` }),
    'a.test.ts': program('real-libraries.ts'),
  })
  await project.pass()
  expect(JSON.parse(project.read('report.json'))).toMatchObject({
    sharedState: [{ bean: 'shop', path: 'sold', test: 'sells', file: 'a.test.ts' }],
    skippedBeans: [],
  })
})
