import 'reflect-metadata'
import type { PGlite } from '@electric-sql/pglite'
import { Controller, Inject, Module, Param, Post } from '@nestjs/common'
import { FastifyAdapter, type NestFastifyApplication } from '@nestjs/platform-fastify'
import { Test } from '@nestjs/testing'
import { afterAll, beforeAll } from 'vitest'
import { cases, rollBackEach } from './cases'
import { openDatabase } from './database'
import { Billing } from './services'

@Controller('invoices')
class Invoices {
  constructor(@Inject(Billing) private readonly billing: Billing) {}

  @Post(':net')
  bill(@Param('net') net: string) {
    return this.billing.bill(Number(net))
  }
}

@Module({
  controllers: [Invoices],
  providers: [
    { provide: 'database', useFactory: openDatabase },
    { provide: 'tax', useValue: 21 },
    {
      provide: Billing,
      useFactory: (database, tax) => new Billing(database, tax),
      inject: ['database', 'tax'],
    },
  ],
})
class Shop {
  constructor(@Inject('database') private readonly database: PGlite) {}

  onModuleDestroy() {
    return this.database.close()
  }
}

/** One testing module for each file, as Nest's manual shows. */
export function nest(percent: number): void {
  let app: NestFastifyApplication
  const application = () => ({
    server: app.getHttpAdapter().getInstance() as never,
    database: app.get<PGlite>('database'),
  })
  beforeAll(async () => {
    const module = await Test.createTestingModule({ imports: [Shop] })
      .overrideProvider('tax')
      .useValue(percent)
      .compile()
    app = await module.createNestApplication<NestFastifyApplication>(new FastifyAdapter()).init()
    await app.getHttpAdapter().getInstance().ready()
  })
  afterAll(() => app.close())
  rollBackEach(application)
  cases(percent, application)
}
