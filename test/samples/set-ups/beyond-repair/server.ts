import { http, HttpResponse } from 'msw'
import { setupServer } from 'msw/node'

export const server = setupServer(
  http.get('http://127.0.0.1:9/', () => HttpResponse.text('mocked')),
)
