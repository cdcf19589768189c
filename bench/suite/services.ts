// The application that every set-up runs. It has no decorators, so that both containers can wire it.
import { PGlite } from '@electric-sql/pglite'

export async function openDatabase(): Promise<PGlite> {
  const database = new PGlite()
  await database.exec('create table orders (id serial primary key, total integer not null)')
  return database
}

export class Billing {
  constructor(
    private readonly database: PGlite,
    private readonly taxPercent: number,
  ) {}

  async bill(net: number): Promise<{ total: number }> {
    const total = net + (net * this.taxPercent) / 100
    await this.database.query('insert into orders (total) values ($1)', [total])
    return { total }
  }
}
