// An Express application whose server binds its controllers as it is built.
import 'reflect-metadata'
import { once } from 'node:events'
import { ApplicationContext, defineContext } from 'context-harness'
import { testContext } from 'context-harness/vitest'
import { inject, injectable } from 'inversify'
import { controller, httpPost, InversifyExpressServer } from 'inversify-express-utils'
import { expect, test } from 'vitest'
import { dynamic, singletons } from '../support/inversify'
import { followGuide } from '../support/pages'

const reallySent = []

@injectable()
class Mailer {
  send(to: string) {
    reallySent.push(to)
    return 'sent'
  }
}

@controller('/signup')
export class Signup {
  constructor(@inject(Mailer) readonly mailer: Mailer) {}

  @httpPost('/:name')
  run(request) {
    return this.mailer.send(request.params.name)
  }
}

const server = dynamic('server', async (get) => {
  const application = new InversifyExpressServer(get(ApplicationContext).container).build()
  const listener = application.listen(0, '127.0.0.1')
  await once(listener, 'listening')
  const url = `http://127.0.0.1:${(listener.address() as any).port}`
  return { url, onContextClose: () => void listener.close().closeAllConnections() }
})

const app = testContext(defineContext({ name: 'express', modules: [singletons(Mailer), server] }))

async function signUp(name: string) {
  const response = await fetch(`${app.get<any>('server').url}/signup/${name}`, { method: 'POST' })
  return response.text()
}

test('a reader can follow inversify-6.md', () => followGuide('inversify-6.md'))

test('a mock gets a second server, with controllers of its own', async () => {
  const first = app.get('server')
  ;(await app.mock(Mailer)).send.mockReturnValue('mocked')
  expect([await signUp('alan'), app.get('server') === first]).toEqual(['mocked', false])
})

test.for(['ada', 'grace'])('a stub answers the requests of the running test (%s)', async (name) => {
  const mailer = await app.stub(Mailer)
  mailer.send.mockReturnValue('stubbed')
  expect([await signUp(name), mailer.send.mock.calls, reallySent]).toEqual([
    'stubbed',
    [[name]],
    [],
  ])
})

test('and the next test has the real bean', async () => {
  expect([await signUp('edsger'), reallySent]).toEqual(['sent', ['edsger']])
})
