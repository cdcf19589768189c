import { createRequire } from 'node:module'
import { describe, expect, test } from 'vitest'
import { POSTGRES, projectOn } from '../support/databases'
import { execute, filesOf, type Project } from '../support/project'

// Each client is made at the top of a module, as an application would, and knows nothing of the harness.

/** `add` saves a note in a transaction and gives its id, and `all` gives the texts. */
async function projectWith(client: string) {
  const project = await projectOn(POSTGRES, {
    'client.ts': client,
    ...filesOf(
      2,
      () => `import { add, all, close } from './client'
      afterAll(close)
      beforeAll(() => add('suite'))
      test.for([1, 2, 3])('writes %i', async () => {
        expect(await all()).toEqual(['seed', 'suite'])
        expect(await add('test')).toBe(3)
        await sees('suite', 'test')
      })`,
    ),
  })
  return project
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
      MikroORM: `import { EntitySchema, MikroORM } from '@mikro-orm/postgresql'
        const Note = new EntitySchema({ name: 'Note', tableName: 'notes', properties: { id: { type: 'number', primary: true }, text: { type: 'string' } } })
        const orm = await MikroORM.init({ clientUrl: process.env.DATABASE_URL, entities: [Note], allowGlobalContext: true })
        afterEach(() => orm.em.clear())
        export async function add(text) { const note = orm.em.create(Note, { text }); await orm.em.flush(); return note.id }
        export const all = async () => (await orm.em.findAll(Note)).map((note) => note.text)
        export const close = () => orm.close()`,
    }),
  )('works with %s', async ([, client]) => {
    await (await projectWith(client)).pass()
  })

  test('works with Prisma, through its adapter', async () => {
    const project = await projectWith(`import { PrismaPg } from '@prisma/adapter-pg'
      import { PrismaClient } from './generated/client'
      const prisma = new PrismaClient({ adapter: new PrismaPg({ connectionString: process.env.DATABASE_URL }) })
      export const add = (text) => prisma.$transaction(async (inside) => (await inside.notes.create({ data: { text } })).id)
      export const all = async () => (await prisma.notes.findMany()).map((note) => note.text)
      export const close = () => prisma.$disconnect()`)
    await generatePrisma(project)
    await project.pass()
  })

  test('a pg-boss that stays up in a warm context runs a delayed job, and never an earlier test’s', async () => {
    const project = await projectOn(POSTGRES, {
      'contexts.ts': `import PgBoss from 'pg-boss'
        export const boss = new PgBoss(process.env.DATABASE_URL), done = []
        async function onContextStart() {
          await boss.start()
          await boss.createQueue('mail')
          await boss.work('mail', { pollingIntervalSeconds: 0.5 }, async ([{ data }]) => { await write(data.name); done.push(data.name) })
        }
        export const shop = define('shop', { keepWarm: true, hooks: [{ onContextStart, onContextClose: () => boss.stop() }] })`,
      ...filesOf(
        2,
        () => `import { boss, done, shop } from './contexts'
        testContext(shop)
        test('leaves a job behind', () => boss.send('mail', { name: 'left' }, { startAfter: 1 }))
        test('gets its own', async () => {
          done.length = 0
          await boss.send('mail', { name: 'own' }, { startAfter: 2 })
          await vi.waitUntil(() => done.length > 0, 20_000)
          await sees('own')
        }, 30_000)`,
      ),
    })
    expect((await project.pass()).log).toEqual(['start shop', 'close shop'])
  })
})
