// docs/files.md quotes this file.
import { once } from 'node:events'
import { createServer, type Server } from 'node:http'
import type { AddressInfo } from 'node:net'
import { defineContext, type ContextHooks } from 'context-harness'
import { testContext } from 'context-harness/vitest'
import { http, HttpResponse } from 'msw'
import { setupServer } from 'msw/node'
import { describe, expect, test } from 'vitest'
import { dynamic } from '../support/inversify'

const fetching = (url: string) => dynamic('rates', async () => (await fetch(url)).json())

describe('a network mock', () => {
  // `fetch` refuses port 9, so nothing can be reached if the mock comes too late.
  const ratesUrl = 'http://127.0.0.1:9/rates'
  const rates = fetching(ratesUrl)

  const server = setupServer(http.get(ratesUrl, () => HttpResponse.json({ usd: 1.1 })))

  const network: ContextHooks = {
    beforeContextStart: () => server.listen({ onUnhandledRequest: 'error' }),
    onContextClose: () => server.close(),
  }

  const exchange = defineContext({ modules: [rates], hooks: [network] })

  const app = testContext(exchange, { dirties: 'after-each' })

  test.for([1, 2])('answers start %i', () => expect(app.get('rates')).toEqual({ usd: 1.1 }))
})

describe('a server on a free port', () => {
  const answer = (_, response) => response.end('{ "usd": 1.2 }')
  const ratesFrom = fetching

  let server: Server

  const ratesServer: ContextHooks = {
    async beforeContextStart() {
      server = createServer(answer).listen(0, '127.0.0.1')
      await once(server, 'listening')
      return { ratesUrl: `http://127.0.0.1:${(server.address() as AddressInfo).port}` }
    },
    onContextClose: () => new Promise((closed) => server.close(() => closed())),
  }

  const exchange = defineContext({
    modules: [(environment) => ratesFrom(environment.get('ratesUrl'))],
    hooks: [ratesServer],
  })

  const app = testContext(exchange, { dirties: 'after-each' })

  test.for([1, 2])('becomes a property of start %i', () =>
    expect(app.get('rates')).toEqual({ usd: 1.2 }),
  )
})
