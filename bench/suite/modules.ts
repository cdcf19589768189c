import type { PGlite } from '@electric-sql/pglite'
import Fastify, { type FastifyInstance } from 'fastify'
import { Container, ContainerModule } from 'inversify'
import { Billing } from './services'

export const shop = new ContainerModule(({ bind }) => {
  const billing = (database: PGlite, tax: number) => new Billing(database, tax)
  bind(Billing).toResolvedValue(billing, ['database', 'tax']).inSingletonScope()
  bind<FastifyInstance>('server')
    .toResolvedValue(serve, [Billing])
    .inSingletonScope()
    .onDeactivation((server) => server.close())
})

export const tax = (percent: number) =>
  new ContainerModule(({ bind }) => void bind('tax').toConstantValue(percent))

async function serve(billing: Billing): Promise<FastifyInstance> {
  const server = Fastify()
  server.post<{ Params: { net: string } }>('/invoices/:net', ({ params }) =>
    billing.bill(Number(params.net)),
  )
  await server.ready()
  return server
}

export async function start(modules: ContainerModule[], parent?: Container) {
  const container = new Container({ parent })
  container.load(...modules)
  const server = await container.getAsync<FastifyInstance>('server')
  return {
    server,
    database: await container.getAsync<PGlite>('database'),
    close: () => container.unbindAllAsync(),
  }
}
