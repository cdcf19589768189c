import { PGlite } from '@electric-sql/pglite'
import { ContainerModule } from 'inversify'

export async function openDatabase(): Promise<PGlite> {
  const database = new PGlite()
  await database.exec('create table orders (id serial primary key, total integer not null)')
  return database
}

export const postgres = new ContainerModule(({ bind }) => {
  bind<PGlite>('database')
    .toDynamicValue(openDatabase)
    .inSingletonScope()
    .onDeactivation((database) => database.close())
})
