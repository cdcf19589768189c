// The application that every set-up runs. It has no decorators, so that both containers can wire it.
import type { PGlite } from '@electric-sql/pglite'
import { gross } from './tax'

export class Billing {
  constructor(
    private readonly database: PGlite,
    private readonly taxPercent: number,
  ) {}

  async bill(net: number): Promise<{ total: number }> {
    const total = gross(net, this.taxPercent)
    await this.database.query('insert into orders (total) values ($1)', [total])
    return { total }
  }
}
