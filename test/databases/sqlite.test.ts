import { relative } from 'node:path'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { projectOn, SETUP, SQLITES, suiteFiles, suitesOf } from '../support/databases'

const SCHEMA = `create table a (id integer primary key autoincrement, n int); create table log (what text);
  create virtual table words using fts5 (text); insert into words values ('green tea'), ('black coffee');
  create trigger noted after delete on a begin insert into log values (old.n); end; insert into a (n) values (1), (2)`

const statement = fc.oneof(
  fc
    .integer({ min: 1, max: 3 })
    .chain((n) =>
      fc.constantFrom(
        `insert into a (n) values (${n})`,
        `update a set n = n + 1 where n = ${n}`,
        `delete from a where n = ${n}`,
        `insert into words values ('coffee ${n}')`,
        `insert into log values (randomblob(${n}0000))`,
        `pragma user_version = ${n}`,
      ),
    ),
  fc.constantFrom(
    'alter table a add extra int',
    'drop trigger noted',
    'create index by_n on a (n)',
    'vacuum',
    'analyze',
  ),
)

describe.for(SQLITES)('isolateDatabase on $title', (store) => {
  const it = test.skipIf(!store.server)

  it('after random statements in nested suites, an open connection sees exactly each checkpoint', async () => {
    const suites = fc.sample(suitesOf(statement, 5), { seed: 1, numRuns: 8 })
    const project = await projectOn(store, suiteFiles('sqlite-dump.ts', suites), { schema: SCHEMA })
    const path = relative(project.root, project.url.slice('file:'.length))
    project.write({ 'setup.ts': SETUP.replace(/\(process.*/, `('file:${encodeURI(path)}')`) })
    await project.pass()
  })

  it('a transaction that is left open fails the rest of its file, and no other', async () => {
    const project = await projectOn(store, {
      'a.test.ts': `test('leaves one open', async () => { pool.exec('begin'); await write('open') })
        test('never runs', () => log('ran'))`,
      'b.test.ts': `test('is clean', () => sees())`,
    })
    const { output, log } = await project.fail()
    expect(output).toMatch(/Tests +2 failed \| 1 passed/)
    expect(output).toContain('a transaction is still open')
    expect(log).toEqual([])
  })
})
