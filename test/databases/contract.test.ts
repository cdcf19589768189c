import { describe, expect, test } from 'vitest'
import { freePort } from '../../scripts/servers.js'
import { notesIn, POSTGRES_OWNER, projectOn, SETUP, SQLITES, STORES } from '../support/databases'
import { count, filesOf, program } from '../support/project'

// What holds for every kind of database.

/** Goes on once `others` other files have come this far, in any run. */
const meet = (others: number) => `const { readdirSync, writeFileSync } = await import('node:fs')
  writeFileSync('met-' + worker, '')
  await vi.waitUntil(() => readdirSync('.').filter((name) => name.startsWith('met-')).length > ${others}, 60_000)`

const MEETING = `test('has a copy to itself', async () => {
  await write(worker)
  ${meet(1)}
  await sees(worker)
  console.log('copy ' + copy)
}, 90_000)`

const copiesIn = (output: string) => [...output.matchAll(/^copy (\S+)/gm)].map(([, name]) => name)

const ALL = [
  ...STORES.map((store) => ({ ...store, title: store.name })),
  { ...POSTGRES_OWNER, title: 'postgres, as an owner' },
  ...SQLITES,
]

/** The URL of a database that a message has named. */
const urlOf = (original: string, name: string) =>
  original.startsWith('file:') ? `file:${name}` : original.replace(/\/[^/?]*(\?.*)?$/, `/${name}$1`)

describe.for(ALL)('$title', (store) => {
  const it = test.skipIf(!store.server)

  it('rows last as long as their writer: the original, a context, a file, a suite or a test', async () => {
    const project = await projectOn(store, {
      'contexts.ts': `export const shop = seeding('shop')`,
      'a.test.ts': program('rows-of-each-writer.ts'),
      'b.test.ts': `import { shop } from './contexts'
        testContext(shop)
        test('has the warm context and its rows', () => sees('shop'))`,
      'c.test.ts': `await sees()
        await write('load')
        test.for([1, 2])('has no context %i', () => sees('load'))`,
      'd.test.ts': `test('has the seed alone', () => sees())`,
    })
    const { log } = await project.pass()
    expect(log).toEqual(['start shop', 'close shop'])
    expect(await notesIn(store, project.url)).toEqual(['seed'])
    expect(await project.copies()).toEqual([])
  })

  it('two workers have a copy each', { tags: 'slow' }, async () => {
    const project = await projectOn(
      store,
      filesOf(2, () => MEETING),
      { test: 'maxWorkers: 2', inOrder: false },
    )
    const { output } = await project.pass()
    expect(new Set(copiesIn(output)).size).toBe(2)
    expect(await project.copies()).toEqual([])
  })

  it('so have two runs at once', { tags: 'slow' }, async () => {
    const project = await projectOn(store, { 'a.test.ts': MEETING })
    const runs = await Promise.all([project.pass(), project.pass()])
    expect(new Set(runs.flatMap(({ output }) => copiesIn(output))).size).toBe(2)
    expect(await project.copies()).toEqual([])
  })

  it(
    'after a killed run, the next one begins with the seed and leaves nothing',
    { tags: 'slow' },
    async () => {
      const project = await projectOn(store, {
        'a.test.ts': `beforeAll(() => write('suite'))
        test('is killed', async () => {
          await write('test')
          process.kill(process.ppid, 'SIGKILL')
          await sleep(60_000)
        }, 90_000)`,
        'b.test.ts': `test('is clean', () => sees())`,
      })
      expect((await project.run('a.test')).code).toBe(null)
      expect(await project.copies()).toHaveLength(1)
      await project.pass('b.test')
      expect(await project.copies()).toEqual([])
    },
  )

  it(
    'without the plugin, isolated files and later runs reuse a copy, which follows the original',
    { tags: 'slow' },
    async () => {
      const files = filesOf(
        2,
        () => `test('writes', async () => {
      expect(await read()).toEqual(process.env.NOTES.split(' '))
      await write('test')
    })`,
      )
      const project = await projectOn(store, files, { plugin: false, test: 'isolate: true' })
      const pass = async (NOTES: string) => {
        const { code, output } = await project.vitest(['run'], { env: { NOTES } })
        expect(code, output).toBe(0)
        expect(await project.copies()).toHaveLength(1)
      }
      await pass('seed')
      const client = store.open(project.url)
      await client.write('migrated').finally(() => client.close())
      await pass('seed migrated')
    },
  )

  it(
    'CONTEXT_HARNESS_KEEP_DATA keeps the copy as the first failing test left it',
    { tags: 'slow' },
    async () => {
      const project = await projectOn(store, {
        'a.test.ts': `describe('suite', () => {
          beforeAll(() => write('suite'))
          test('fails', async () => { await write('first'); expect.unreachable() })
          test('fails too', async () => { await sees('suite'); await write('second'); expect.unreachable() })
        })
        test('goes on', () => sees())`,
        'b.test.ts': `test('so does this', () => sees())`,
      })
      const { output } = await project.vitest(['run'], { env: { CONTEXT_HARNESS_KEEP_DATA: '1' } })
      expect(output).toMatch(/Tests +2 failed \| 2 passed/)
      expect(count(output, 'is kept in')).toBe(1)
      const [, name] =
        /the data of test "fails" \(a.test.ts\) is kept in the \w+ (\S+)(?: on |\.\n)/.exec(output)
      await project.pass('b.test')
      expect(await project.copies()).toEqual([name])
      const kept = urlOf(project.url, name)
      expect(await notesIn(store, kept)).toEqual(['seed', 'suite', 'first'])
    },
  )

  it('a run that changes the original fails and stops, and keeps the original as it was', async () => {
    const project = await projectOn(
      store,
      {
        'early.ts': `import { open } from './store'\nexport const early = open(process.env.DATABASE_URL)`,
        'setup.ts': `import './early'\n${SETUP}`,
        'a.test.ts': `import { early } from './early'
          test('only reads it', async () => expect(await early.read()).toEqual(['seed']))
          afterAll(() => early.close())`,
        'b.test.ts': `import { early } from './early'
          beforeAll(() => write('suite'))
          test('writes to it', () => early.write('harm'))
          afterAll(() => early.close())`,
        'c.test.ts': `test('never runs', () => log('ran'))`,
        'd.test.ts': `//\nimport { test } from 'vitest'\ntest('is of a later run', () => {})`,
      },
      { recheck: true },
    )
    const { output, log } = await project.fail('a.test', 'b.test', 'c.test')
    const [, name] =
      /was changed while b.test.ts ran.*\n.* is kept in the \w+ (\S+)(?: on |\. )/.exec(output) ??
      []
    expect(name, output).toBeDefined()
    expect(output).toContain("sequence: { setupFiles: 'list' }")
    expect(log).toEqual([])
    await project.pass('d.test')
    expect(await project.copies()).toEqual([name])
    expect(await notesIn(store, urlOf(project.url, name))).toEqual(['seed'])
    expect(await notesIn(store, project.url)).toEqual(['seed', 'harm'])
  })

  test.skipIf(!store.server || store.name === 'sqlite')(
    'a server that is not there gives one quick error for the run, with no password',
    { tags: 'slow' },
    async () => {
      const project = await projectOn(
        store,
        {
          'setup.ts': `log('setup')\n${SETUP.replace(
            /\(process.*/,
            `(process.env.DATABASE_URL.replace(/\\/\\/[^/]*/, '//user:hush-hush@127.0.0.1:' + process.env.PORT))`,
          )}`,
          ...filesOf(5, () => `test('never runs', () => log('ran'))`),
        },
        { recheck: true },
      )
      const { code, output, log } = await project.vitest(['run'], {
        env: { PORT: await freePort() },
      })
      expect(output).toMatch(
        /isolateDatabase could not connect to 127.0.0.1:\d+\/.*\n +Check that the server is running/,
      )
      expect(output.replace(/\d+\|.*/g, '')).not.toMatch(
        /hush-hush|`isolate`|context-harness verify/,
      )
      expect([code, log]).toEqual([1, ['setup']])
    },
  )
})

test.skipIf(STORES.some(({ server }) => !server))(
  'several calls in one setup file work together',
  async () => {
    const urls = await Promise.all(
      [...STORES, STORES[0]].map((store) => store.create(store.server)),
    )
    const imports = STORES.map(
      ({ name }, index) =>
        `import * as store${index} from ${JSON.stringify(`${import.meta.dirname}/../support/stores/${name}.ts`)}`,
    )
    const project = await projectOn(STORES[0], {
      'setup.ts': `import { isolateDatabase } from 'context-harness/databases'
      process.env.URLS = JSON.stringify(await Promise.all(${JSON.stringify(urls)}.map((url) => isolateDatabase(url))))`,
      ...filesOf(
        2,
        () => `//\nimport { beforeAll, expect, test } from 'vitest'
      ${imports.join('\n')}
      const stores = [${STORES.map((_, index) => `store${index}`).join()}, store0]
      const clients = JSON.parse(process.env.URLS).map((url, index) => stores[index].open(url))
      beforeAll(() => clients[0].write('suite'))
      test.for([1, 2])('writes %i', async () => {
        for (const client of clients) await client.write('test')
        const [first, ...rest] = await Promise.all(clients.map((client) => client.read()))
        expect(first).toEqual(['seed', 'suite', 'test'])
        for (const notes of rest) expect(notes).toEqual(['seed', 'test'])
      })`,
      ),
    })
    await project.pass()
  },
)
