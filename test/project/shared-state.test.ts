import { expect, test } from 'vitest'
import { config, Project } from '../support/project'

test('`detectSharedState` is quiet for the insides of Fastify, Express, a pool and PGlite', async () => {
  const project = new Project({
    'vitest.config.js': config({ plugin: `{ report: { json: 'report.json' } }` }),
    'a.test.ts': `import { PGlite } from '@electric-sql/pglite'; import express from 'express'; import Fastify from 'fastify'; import pg from 'pg'
      setupContexts({ detectSharedState: true })
      const make = { fastify: () => Fastify(), express: () => express(), pool: () => new pg.Pool({ host: '/nowhere' }), database: () => PGlite.create() }
      const app = testContext(defineContext({ modules: [
        ...Object.entries(make).map(([id, each]) => dynamic(id, each)),
        dynamic('shop', () => ({ sold: 0, fastify: Fastify(), database: ContextHolder.get('database') })),
      ] }))
      test('uses them', async () => {
        for (const server of [await app.getAsync('fastify'), app.get('shop').fastify]) await server.get('/', async () => 'ok').inject('/')
        app.get('express').get('/', () => {})
        await app.get('pool').query('select 1').catch(() => {})
        await app.get('database').exec('create table orders (id integer)')
      })
      test('sells', () => void app.get('shop').sold++)`,
  })
  await project.pass()
  expect(JSON.parse(project.read('report.json'))).toMatchObject({
    sharedState: [{ bean: 'shop', path: 'sold', test: 'sells', file: 'a.test.ts' }],
    skippedBeans: [],
  })
})
