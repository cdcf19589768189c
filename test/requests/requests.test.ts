import { hasSubscribers } from 'node:diagnostics_channel'
import { once } from 'node:events'
import { Agent, createServer, request, type Server } from 'node:http'
import { Server as NetServer } from 'node:net'
import { json } from 'node:stream/consumers'
import { ContextHolder, defineContext } from 'context-harness'
import { testContext } from 'context-harness/vitest'
import express from 'express'
import Fastify from 'fastify'
import supertest from 'supertest'
import * as undici6 from 'undici'
import * as undici7 from 'undici7'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { constant, dynamic, moduleOf } from '../support/inversify'
import { sleep } from '../support/started'

const urlOf = (server: Server) => `http://127.0.0.1:${(server.address() as any).port}`

/** With `hops`, the server asks itself first. */
async function answer({ item, hops }, headers, self: Server) {
  await sleep(2)
  ContextHolder.get<string[]>('cart').push(item)
  if (hops > 0) return CLIENTS.fetch(self, { item: `${item} again`, hops: hops - 1 })
  const greeting = ContextHolder.get<string>('greeting')
  return { greeting, cart: ContextHolder.get('cart'), headers: Object.keys(headers) }
}

const SERVERS: Record<string, () => Server | Promise<Server>> = {
  'node:http'() {
    const server = createServer((incoming, response) => {
      let body = ''
      // These events come from the socket, and not from the request's scope.
      incoming.on('data', (data) => (body += data))
      // oxlint-disable-next-line typescript/no-misused-promises -- a rejection is to fail the run
      incoming.on('end', async () => {
        response.setHeader('content-type', 'application/json')
        response.end(JSON.stringify(await answer(JSON.parse(body), incoming.headers, server)))
      })
    })
    return server
  },
  Express() {
    const app = express().use(express.json({ limit: '1mb' }))
    app.post('/', async ({ body, headers }, response) =>
      response.json(await answer(body, headers, server)),
    )
    const server = createServer(app)
    return server
  },
  async Fastify() {
    const app = Fastify().post('/', ({ body, headers }) => answer(body as any, headers, app.server))
    await app.ready()
    return app.server
  },
}

const HEADERS = { 'content-type': 'application/json' }
// Two sockets for all tests, so that requests queue for them.
const agent = new Agent({ keepAlive: true, maxSockets: 2 })
afterAll(() => agent.destroy())

const CLIENTS: Record<string, (server: Server, body: object) => Promise<any>> = {
  fetch: async (server, body) =>
    (
      await fetch(urlOf(server), { method: 'POST', headers: HEADERS, body: JSON.stringify(body) })
    ).json(),
  async 'node:http'(server, body) {
    const sent = request(urlOf(server), { method: 'POST', headers: HEADERS, agent })
    const text = JSON.stringify(body)
    sent.write(text.slice(0, 5))
    await sleep(3)
    const [response] = await once(sent.end(text.slice(5)), 'response')
    return json(response)
  },
  Supertest: async (server, body) => (await supertest(server).post('/').send(body)).body,
}

async function listening(make: () => Server | Promise<Server>) {
  const server = await make()
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return server
}

const servers = moduleOf((bind) => {
  for (const [name, make] of Object.entries(SERVERS)) {
    bind(name)
      .toDynamicValue(() => listening(make))
      .inSingletonScope()
      .onDeactivation((server) => void server.close().closeAllConnections())
  }
})
const shop = defineContext({
  modules: [servers, constant('greeting', 'real'), dynamic('cart', () => [])],
  perTest: ['cart'],
})

const app = testContext(shop)

describe.for(Object.keys(SERVERS))('%s', (name) => {
  describe.concurrent.for(Object.keys(CLIENTS))('through %s', (client) => {
    test.for(['a', 'b', 'c', 'd', 'e', 'f'])(
      'serves test %s with its own beans',
      async (own, { expect }) => {
        await app.override('greeting', own)
        const send = (body) => CLIENTS[client](app.get(name), body)
        expect(await send({ item: 'first' })).toMatchObject({ greeting: own, cart: ['first'] })
        expect(await send({ item: own, hops: 1, padding: 'x'.repeat(200_000) })).toMatchObject({
          greeting: own,
          cart: ['first', own, `${own} again`],
        })
      },
    )
  })
})

describe.for([
  ['6', undici6],
  ['7', undici7],
] as const)('a request that undici %s', ([, undici]: any) => {
  const server = createServer((_, response) => {
    const greeting = ContextHolder.get<string>('greeting')
    setTimeout(() => response.end(greeting), 20)
  })
  beforeAll(async () => {
    await once(server.listen(0, '127.0.0.1'), 'listening')
    return () => server.close().closeAllConnections()
  })

  describe.for([
    ['queued', { connections: 2 }],
    ['pipelined', { connections: 1, pipelining: 4 }],
  ] as const)('has %s', ([, options]) => {
    const dispatcher = new undici.Agent(options)
    afterAll(() => dispatcher.destroy())

    test.concurrent.for(['a', 'b', 'c', 'd'])('is served as test %s’s', async (own, { expect }) => {
      await app.override('greeting', own)
      const { body } = await undici.request(urlOf(server), { dispatcher, blocking: false })
      expect(await body.text()).toBe(own)
    })

    test.concurrent.for(['a', 'b', 'c', 'd'])(
      'by `fetch` is never served as another’s than %s’s',
      async (own, { expect }) => {
        await app.override('greeting', own)
        const response = await undici.fetch(urlOf(server), { dispatcher })
        expect([own, 'real']).toContain(await response.text())
      },
    )
  })
})

describe('a request', () => {
  const headersOf = async (client: string) =>
    (await CLIENTS[client](app.get('Express'), {})).headers
  const watched = () => [
    hasSubscribers('undici:request:create'),
    Object.hasOwn(NetServer.prototype, 'emit'),
  ]
  let alone: unknown

  test('is not watched while no test runs concurrently', async () => {
    expect(watched()).toEqual([false, false])
    alone = await Promise.all(Object.keys(CLIENTS).map(headersOf))
  })

  test.concurrent('gets no header when it is watched', async ({ expect }) => {
    expect(watched()).toEqual([true, true])
    expect(await Promise.all(Object.keys(CLIENTS).map(headersOf))).toEqual(alone)
  })
})
