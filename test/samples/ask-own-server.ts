import { once } from 'node:events'
import http, { createServer } from 'node:http'
import { text } from 'node:stream/consumers'
import { see } from './see.js'

/** Starts a real server, has `mock` set up its mocks, and asks with `fetch` and with `http`. */
export async function askOwnServer(mock = (_url: string) => {}) {
  const server = createServer((_, response) => response.end('real')).listen(0, '127.0.0.1')
  await once(server, 'listening')
  const url = `http://127.0.0.1:${(server.address() as any).port}`
  mock(url)
  const answers = await Promise.allSettled([
    fetch(url).then((response) => response.text()),
    once(http.get(url), 'response').then(([response]) => text(response)),
  ])
  see('the answers', () => answers.map(({ value = 'refused' }: any) => value))
  server.close().closeAllConnections()
}
