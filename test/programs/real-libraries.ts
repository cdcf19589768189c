import { test } from 'vitest'
import { ContextHolder, defineContext, dynamic, setupContexts, testContext } from '../support/kit'
import { PGlite } from '@electric-sql/pglite'
import express from 'express'
import Fastify from 'fastify'
import pg from 'pg'

setupContexts({ detectSharedState: true })
const make = {
  fastify: () => Fastify(),
  express: () => express(),
  pool: () => new pg.Pool({ host: '/nowhere' }),
  database: () => PGlite.create(),
}
const app = testContext(
  defineContext({
    modules: [
      ...Object.entries(make).map(([id, each]) => dynamic(id, each)),
      dynamic('shop', () => ({
        sold: 0,
        fastify: Fastify(),
        database: ContextHolder.get('database'),
      })),
    ],
  }),
)
test('uses them', async () => {
  for (const server of [await app.getAsync('fastify'), app.get('shop').fastify])
    await server.get('/', async () => 'ok').inject('/')
  app.get('express').get('/', () => {})
  await app
    .get('pool')
    .query('select 1')
    .catch(() => {})
  await app.get('database').exec('create table orders (id integer)')
})
test('sells', () => void app.get('shop').sold++)
