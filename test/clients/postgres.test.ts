import { createRequire } from 'node:module'
import { describe, expect, test } from 'vitest'
import { POSTGRES, projectOn } from '../support/databases'
import { execute, filesOf, type Project } from '../support/project'

// Each client is made at the top of a module, as an application would, and knows nothing of the harness.

/**
 * `add` saves a note in a transaction and gives its id, and `all` gives the texts. Each file has the client at
 * the top of a module, and another in a warm context. Every other test has the copy replaced. A `library` fills
 * its exported registries for each client, which would have it evaluated anew.
 */
async function projectWith(client: string) {
  const project = await projectOn(POSTGRES, {
    'client.ts': client,
    'warm.ts': client,
    'contexts.ts': `import * as warm from './warm'
      export const shop = define('shop', { modules: [constant('warm', warm)], shared: 'library' in warm ? [warm.library] : [], hooks: [{ onContextClose: () => warm.close() }] })`,
    ...filesOf(
      2,
      () => `import * as own from './client'
      import * as warm from './warm'
      import { shop } from './contexts'
      const app = testContext(shop)
      afterAll(own.close)
      if ('forgetAfterEach' in own) for (const each of [own, warm]) each.forgetAfterEach()
      beforeAll(() => own.add('suite'))
      test.for([1, 2, 3, 4, 5, 6, 7, 8])('writes %i', async (number) => {
        const clients = number > 4 ? [own, app.get('warm')] : [app.get('warm'), own]
        for (const each of clients) expect(await each.all()).toEqual(['seed', 'suite'])
        expect(await clients[0].add('test')).toBe(3)
        await sees('suite', 'test')
        if (number % 2) await pool.query('alter table notes add extra int')
      })`,
    ),
  })
  return project
}

async function passesQuietly(project: Project) {
  const { output, log } = await project.pass()
  // Knex logs this whenever it discards a connection.
  expect(output.replaceAll('Connection Error: Connection ended unexpectedly', '')).not.toMatch(
    /error|terminated/i,
  )
  expect(log).toEqual(['start shop', 'close shop'])
}

async function generatePrisma(project: Project) {
  project.write({
    'schema.prisma': `generator client {\n provider = "prisma-client"\n output = "generated"\n}
        datasource db {\n provider = "postgresql"\n}
        model notes {\n id Int @id @default(autoincrement())\n text String\n}`,
  })
  const prisma = createRequire(import.meta.url).resolve('prisma/build/index.js')
  // Generating a client needs no engine, and naming one keeps Prisma from fetching it or reporting home.
  const env = { PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: '1' }
  const { code, output } = await execute(process.execPath, [prisma, 'generate'], project.root, {
    env,
  })
  expect(code, output).toBe(0)
}

describe.skipIf(!POSTGRES.server)('isolateDatabase', () => {
  test.for(
    Object.entries({
      postgres: `import postgres from 'postgres'
        const sql = postgres(process.env.DATABASE_URL)
        export const add = (text) => sql.begin(async (inside) => (await inside\`insert into notes (text) values (\${text}) returning id\`)[0].id)
        export const all = async () => (await sql\`select text from notes\`).map((row) => row.text)
        export const close = () => sql.end()`,
      Drizzle: `import { drizzle } from 'drizzle-orm/node-postgres'
        import { pgTable, serial, text } from 'drizzle-orm/pg-core'
        const notes = pgTable('notes', { id: serial(), text: text() })
        const db = drizzle(process.env.DATABASE_URL)
        export const add = (text) => db.transaction(async (inside) => (await inside.insert(notes).values({ text }).returning())[0].id)
        export const all = async () => (await db.select().from(notes)).map((row) => row.text)
        export const close = () => db.$client.end()`,
      Knex: `import knex from 'knex'
        const db = knex({ client: 'pg', connection: process.env.DATABASE_URL })
        export const add = (text) => db.transaction(async (inside) => (await inside('notes').insert({ text }, 'id'))[0].id)
        export const all = () => db('notes').pluck('text')
        export const close = () => db.destroy()`,
      TypeORM: `import { DataSource, EntitySchema } from 'typeorm'
        export * as library from 'typeorm'
        const Note = new EntitySchema({ name: 'notes', columns: { id: { type: Number, primary: true, generated: true }, text: { type: String } } })
        const db = await new DataSource({ type: 'postgres', url: process.env.DATABASE_URL, entities: [Note] }).initialize()
        export const add = async (text) => (await db.manager.save(Note, { text })).id
        export const all = async () => (await db.manager.find(Note)).map((note) => note.text)
        export const close = () => db.destroy()`,
      Sequelize: `import { DataTypes, Sequelize } from 'sequelize'
        const db = new Sequelize(process.env.DATABASE_URL, { logging: false })
        const Note = db.define('note', { text: DataTypes.TEXT }, { timestamps: false })
        export const add = (text) => db.transaction(async (transaction) => (await Note.create({ text }, { transaction })).id)
        export const all = async () => (await Note.findAll()).map((note) => note.text)
        export const close = () => db.close()`,
      MikroORM: `import { EntitySchema, MikroORM } from '@mikro-orm/postgresql'
        export * as library from '@mikro-orm/postgresql'
        const Note = new EntitySchema({ name: 'Note', tableName: 'notes', properties: { id: { type: 'number', primary: true }, text: { type: 'string' } } })
        const orm = await MikroORM.init({ clientUrl: process.env.DATABASE_URL, entities: [Note], allowGlobalContext: true })
        export const forgetAfterEach = () => afterEach(() => orm.em.clear())
        export async function add(text) { const note = orm.em.create(Note, { text }); await orm.em.flush(); return note.id }
        export const all = async () => (await orm.em.findAll(Note)).map((note) => note.text)
        export const close = () => orm.close()`,
    }),
  )('works with %s', async ([, client]) => {
    await passesQuietly(await projectWith(client))
  })

  test('works with Prisma, through its adapter', async () => {
    const project = await projectWith(`import { PrismaPg } from '@prisma/adapter-pg'
      import { PrismaClient } from './generated/client'
      const prisma = new PrismaClient({ adapter: new PrismaPg({ connectionString: process.env.DATABASE_URL }) })
      export const add = (text) => prisma.$transaction(async (inside) => (await inside.notes.create({ data: { text } })).id)
      export const all = async () => (await prisma.notes.findMany()).map((note) => note.text)
      export const close = () => prisma.$disconnect()`)
    await generatePrisma(project)
    await passesQuietly(project)
  })

  test('a pg-boss that stays up in a warm context runs a delayed job, and never an earlier test’s, whatever the rewind', async () => {
    const project = await projectOn(POSTGRES, {
      'contexts.ts': `import * as pgBoss from 'pg-boss'
        const PgBoss = pgBoss.PgBoss ?? pgBoss.default
        export const boss = new PgBoss(process.env.DATABASE_URL), done = []
        async function onContextStart() {
          await boss.start()
          await boss.createQueue('mail')
          await boss.work('mail', { pollingIntervalSeconds: 0.5 }, async ([{ data }]) => { await write(data.name); done.push(data.name) })
        }
        export const shop = define('shop', { hooks: [{ onContextStart, onContextClose: () => boss.stop() }] })`,
      ...filesOf(
        2,
        () => `import { boss, done, shop } from './contexts'
        testContext(shop)
        afterEach(() => void (done.length = 0))
        test('leaves a job behind', () => boss.send('mail', { name: 'left' }, { startAfter: 1 }))
        test('has the copy replaced', () => pool.query('alter table notes add extra int'))
        test('gets its own', async () => {
          await boss.send('mail', { name: 'own' }, { startAfter: 2 })
          await vi.waitUntil(() => done.length > 0, 20_000)
          await sees('own')
        }, 30_000)`,
      ),
    })
    // Its tables are in the original, as after a migration. Otherwise the context would start again to make them.
    const pgBoss = await import('pg-boss')
    const PgBoss = 'PgBoss' in pgBoss ? pgBoss.PgBoss : pgBoss.default
    const boss = await new PgBoss(project.url).start()
    await boss.createQueue('mail')
    await boss.stop({ graceful: false })
    await passesQuietly(project)
  })
})
