// @module-tag slow
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { MYSQL, projectOn, SETUP, suiteFiles, suitesOf } from '../support/databases'
import { count, program } from '../support/project'
import { query } from '../support/stores/mysql'

const ODD = '`odd ``näme`'
const SCHEMA = program('mysql-schema.sql')

const OF_MARIADB = `; create sequence ids nocache; create table numbered (id int default nextval(ids), n int) with system versioning;
  insert into numbered (n) values (1); update numbered set n = 2`

const table = fc.constantFrom('a', 'b', ODD, 'made')
const small = fc.integer({ min: 1, max: 3 })
const on = (make: (table: string, n: number) => string) =>
  fc.tuple(table, small).map((args) => make(...args))

const statement = fc.oneof(
  {
    weight: 5,
    arbitrary: on((t, n) => `insert into ${t} (n, ref) values (${n}, null), (${n}, 1)`),
  },
  { weight: 3, arbitrary: on((t, n) => `update ${t} set n = n + 1 where n = ${n}`) },
  { weight: 2, arbitrary: on((t, n) => `delete from ${t} where n = ${n}`) },
  on((t) => `truncate ${t}`),
  {
    weight: 2,
    arbitrary: fc.constantFrom(
      `insert into posts values (4, 'iced coffee')`,
      'delete from posts where id = 4',
      `update posts set body = reverse(body)`,
    ),
  },
  {
    weight: 2,
    arbitrary: fc.constantFrom(
      'insert into numbered (n) values (3)',
      'delete from numbered where n = 3',
      'delete history from numbered',
    ),
  },
  fc.constantFrom('alter database collate latin1_bin', `alter database comment 'said'`),
  on((t, n) => `alter table ${t} auto_increment = ${n}00`),
  on((t) => `alter table ${t} add extra int default 5`),
  on((t) => `create index by_n on ${t} (n)`),
  on((t) => `create trigger more before insert on ${t} for each row set new.n = new.n + 10`),
  fc.constantFrom(
    'update a set ratio = ratio + 0.00000001',
    'call note()',
    'create table made (id serial, n int, ref int)',
    `drop table ${ODD}`,
    'rename table b to made',
    'drop trigger first',
    'drop function doubled',
    'drop event nightly',
    'create procedure other() select 1',
    'create or replace view seen as select n + 1 as n from a',
    'drop view a_view_of_a_view',
  ),
)

describe.skipIf(!MYSQL.server)('isolateDatabase on MySQL or MariaDB', () => {
  test('a copy is like its original, and after random writes and DDL in nested suites each rewind gives exactly its checkpoint', async () => {
    const suites = fc.sample(suitesOf(statement, 5), {
      seed: 1,
      numRuns: Number(process.env.MYSQL_CASES ?? 8),
    })
    const [version] = await query(MYSQL.server, 'select version()')
    const project = await projectOn(
      MYSQL,
      {},
      { schema: SCHEMA + (/MariaDB/.test(version) ? OF_MARIADB : '') },
    )
    const original = new URL(project.url).pathname.slice(1)
    const before = await query(project.url, 'checksum table a, b, log')
    project.write({
      // An option that is meant for the application.
      'setup.ts': SETUP.replace(
        /\(process.*/,
        `(process.env.DATABASE_URL + '&nestTables=true').then((url) => url.replace('&nestTables=true', ''))`,
      ),
      ...suiteFiles('mysql-dump.ts', suites),
      'b.test.ts': `import { dump, send } from './dump'
        test.for(Array(20).fill())('has its full-text table made again, which the server survives', async () => {
          await dump()
          await send("insert into posts values (4, 'iced coffee')")
          await dump()
        })
        test('is like the original', async () => expect(await dump()).toEqual(await dump('${original}')))`,
    })
    await project.pass()
    expect(await query(project.url, 'checksum table a, b, log')).toEqual(before)
  })

  test('Knex and TypeORM commit, get the same ids in each test, and may drop the whole database', async () => {
    const project = await projectOn(MYSQL, {
      'a.test.ts': program('mysql-orms.ts'),
    })
    await project.pass()
  })

  test('in a large seed, whose tables are hashed only once written, every kind of write is rewound, and a large table gets one notice', async () => {
    const writes = [
      'update updated set n = 9',
      // This one comes within a second of the rewind's own write.
      'update updated set n = 8',
      'delete from parent',
      'insert into source values (2, 2)',
      'truncate truncated',
      'rename table one to spare, other to one, spare to other',
      'alter table altered modify n int unsigned',
      'update plain set n = 9',
      'alter table parted truncate partition p1',
      `insert into notes (text) values ('test')`,
    ]
    const tables =
      'updated parent child logged source truncated one other altered plain parted'.split(' ')
    const schema = `${tables.map((name, n) => `create table ${name} (id int primary key, n int); insert into ${name} values (1, ${n})`).join(';')};
      alter table child add foreign key (id) references parent (id) on delete cascade;
      create trigger logs after insert on source for each row update logged set n = 9;
      alter table plain engine MyISAM; alter table parted partition by hash (id) partitions 2;
      insert into notes (text) values ${Array.from({ length: 10_000 }, (_, index) => `(${index})`).join()}`
    const text = `const dump = () => Promise.all(${JSON.stringify(tables)}.map(async (name) => (await pool.query('select * from ' + name))[0]))
      let seeded
      beforeAll(async () => { seeded = await dump(); await new Promise((done) => setTimeout(done, 1200)) })
      beforeEach(async () => expect(await dump()).toEqual(seeded))
      test.for(${JSON.stringify(['do 0', ...writes, 'do 0'])})('%s', (text) => pool.query(text))`
    const project = await projectOn(MYSQL, { 'a.test.ts': text }, { schema })
    const { output } = await project.pass()
    expect(count(output, 'a MySQL table that tests write to has more than 10000 rows')).toBe(1)
  })

  test('a transaction that is left open fails its test alone', async () => {
    const project = await projectOn(MYSQL, {
      'a.test.ts': `test('leaves one open', async () => { await pool.query('begin'); await write('open') })
        test('is clean', async () => { await sleep(50); await sees() })`,
    })
    const { output } = await project.fail()
    expect(output).toMatch(/Tests +1 failed \| 1 passed/)
    expect(output).toContain('test "leaves one open" (a.test.ts) left a transaction open')
  })

  test('a routine that names the original, too few rights and a missing original are refused', async () => {
    const project = await projectOn(MYSQL, { 'a.test.ts': `test('runs', () => {})` })
    const name = new URL(project.url).pathname.slice(1)
    await query(
      project.url,
      `create table ${name} (id int); create procedure fine() select ${name}.id from ${name}`,
    )
    await query(project.url, `create procedure leak() delete from ${name}.notes`)
    expect((await project.fail()).output).toMatch(
      /The procedure `leak` names the database .* Take the database's name out/,
    )
    const other = await MYSQL.create(
      MYSQL.server,
      `create table refers (note int, foreign key (note) references ${name}.notes (id))`,
    )
    await query(project.url, 'drop procedure leak')
    project.write({ 'setup.ts': `${SETUP}\nawait isolateDatabase('${other}')` })
    expect((await project.fail()).output).toContain(
      `The table \`refers\` names the database ${name}`,
    )
    await query(
      project.url,
      `create user ${name}@localhost identified by 'hush'; grant all on ${name}.* to ${name}@localhost`,
    )
    const withUrl = (url: string) =>
      project.write({ 'setup.ts': SETUP.replace(/\(process.*/, `('${url}')`) })
    withUrl(project.url.replace(/\/\/.*@/, `//${name}:hush@`))
    expect((await project.fail()).output).toMatch(/too few rights to copy.*\n.*such as root/)
    withUrl(project.url.replace('?', '_missing?'))
    expect((await project.fail()).output).toContain('_missing does not exist')
    expect(await project.copies()).toEqual([])
  })
})
