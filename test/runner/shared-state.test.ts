import { describe, expect, test } from 'vitest'
import { config, count, packageOf, Project, program } from '../support/project'

const detecting = (files: Record<string, string>, test = '', more = '') =>
  new Project({
    'vitest.config.js': config({
      plugin: `{ ${more} report: { json: 'report.json', html: 'report.html' } }`,
      test: `setupFiles: ['./setup.ts'], ${test}`,
      inOrder: true,
    }),
    'setup.ts': 'setupContexts({ detectSharedState: true })',
    ...files,
  })

const reportOf = (project: Project) => JSON.parse(project.read('report.json'))
const changesIn = (project: Project) =>
  reportOf(project).sharedState.map(({ bean, path, test }) => `${test}: ${bean} ${path}`.trim())

/** A file with these beans, and a test for each of these bodies. */
const suite = (beans: string, bodies: Record<string, string>, options = '') => ({
  'a.test.ts': `${beans}
    const app = testContext(defineContext({ modules: Object.entries(beans).map(([id, make]) => dynamic(id, make)), ${options} }))
    const get = (id) => app.get(id)
    ${Object.entries(bodies)
      .map(([name, body]) => `test('${name}', async () => { ${body} })`)
      .join('\n')}`,
})

const SHOP = `class Base { #count = 0; count() { this.#count++ } }
  class Repo extends Base {
    #count = 0; #byMail = new Map([['secret@example.invalid', { visits: 0 }]])
    stats = { totals: { sold: [0, 0] } }; tags = new Set(); sessions = {}; at = new Date(0); bytes = new Uint8Array(4)
    keys = { sk_live_4242: { uses: 0 } }; users = [{ name: 'a' }, { name: 'b' }]; current = this.users[0]; items = []
    add(mail) { this.#byMail.set(mail, { visits: 0 }) }
    visit(mail) { this.#byMail.get(mail).visits++ }
    remember() { this.memo = 'secret' }
  }
  const counter = () => { let last = 0; const step = () => ++last; return { next: () => step() } }`

test.for(['forks', 'threads'])(
  'it finds each kind of change, and shows no value or key (%s)',
  async (pool) => {
    const project = detecting(
      suite(
        `${SHOP}\nconst beans = { repo: () => new Repo(), ids: counter, holder: () => ({ repo: ContextHolder.get('repo') }) }`,
        {
          reads: `get('repo').stats.totals`,
          deep: `get('repo').stats.totals.sold[1] = 'secret'`,
          adds: `get('repo').add('secret-too')`,
          visits: `get('repo').visit('secret@example.invalid')`,
          base: `get('repo').count()`,
          set: `get('repo').tags.add('secret')`,
          'new field': `get('repo').remember()`,
          'new key': `get('repo').sessions.secretToken = { hits: 0 }`,
          'under that key': `get('repo').sessions.secretToken.hits++`,
          'under a token': `get('repo').keys.sk_live_4242.uses++`,
          date: `get('repo').at.setTime(1)`,
          bytes: `get('repo').bytes[2] = 1`,
          points: `get('repo').current = get('repo').users[1]`,
          closure: `get('ids').next()`,
        },
      ),
      `pool: '${pool}'`,
    )
    const { output } = await project.pass()
    expect(changesIn(project)).toEqual([
      'deep: repo stats.totals.sold[1]',
      'adds: repo #byMail',
      'visits: repo #byMail[…].visits',
      'base: repo #count',
      'set: repo tags',
      'new field: repo memo',
      'new key: repo sessions',
      'under that key: repo sessions[…].hits',
      'under a token: repo keys[…].uses',
      'date: repo at',
      'bytes: repo bytes',
      'points: repo current',
      'closure: ids next<step><last>',
    ])
    expect(output).toContain(`repo.stats.totals.sold[1], by 12 tests, such as "deep" (a.test.ts)`)
    expect(output).toContain(`perTest: ['repo', 'ids']`)
    expect(project.read('report.html')).toMatch(
      /Shared state:<\/span> repo changed during 12 tests.*under a token/,
    )
    expect([output, project.read('report.json'), project.read('report.html')].join()).not.toMatch(
      /secret|sk_live/,
    )
  },
)

test.for([false, true])(
  'it is quiet for what reaches no other test (with the stale guard: %s)',
  async (guard) => {
    const project = detecting({
      'setup.ts': `setupContexts({ detectSharedState: true, detectStaleBeans: ${guard} })`,
      ...packageOf('library', {
        'index.js': `import { Server, Socket } from 'node:net'
        export class Pool { #uses = 0; idle = []; use() { this.#uses++; this.idle.push(new Socket()) } }
        export function server() { const state = { served: 0, server: new Server() }; return { state, serve: () => state.served++, close: () => state.closed, listen: () => state.port } }`,
      }),
      ...suite(
        `import { Pool, server } from 'library'\n${SHOP}
      class Database extends Pool { name = 'shop' }
      class Poller { starts = 0; cart = ContextHolder.get('cart'); onContextPause() { this.starts++ } }
      class Ticker { mail = ContextHolder.get('mail'); timer = setInterval(() => {}, 1e6); onContextPause() { clearInterval(this.timer) }
        onContextClose() { clearInterval(this.timer) } onContextResume() { this.timer = setInterval(() => {}, 1e6) } }
      const beans = {
        repo: () => new Repo(), cart: () => new Repo(), poller: () => new Poller(), ids: counter,
        late: () => ({ isUp: false, onContextStart() { this.isUp = true } }), mail: () => ({ send: vi.fn() }), ticker: () => new Ticker(),
        pool: () => new Pool(), server, database: () => new Database(),
      }`,
        {
          'per test': `get('cart').add('x')`,
          'puts back': `const repo = get('repo'); repo.items = [1]; repo.items = []; repo.tags.add(1); repo.tags.delete(1)`,
          builds: `expect(get('late').isUp).toBe(true)`,
          'calls a mock': `get('mail').send(1); get('broker').publish(1)`,
          'has doubles': `await app.spy('ids'); await app.stub('repo'); await app.mock('mail'); get('repo').add('x')`,
          renews: `(await app.renew('ids')).next()`,
          'uses libraries': `get('pool').use(); get('server').serve(); get('database').use()`,
          'changes a subclass': `get('database').name = 'other'`,
          dirties: `get('repo').add('x'); app.markDirty()`,
          'builds and changes': `get('late').isUp = false`,
          'changes a closure': `get('ids').next()`,
        },
        `perTest: ['cart'], mocks: ['broker'], lazy: (id) => id === 'late'`,
      ),
    })
    await project.pass()
    expect(changesIn(project)).toEqual([
      'changes a subclass: database name',
      'builds and changes: late isUp',
      'changes a closure: ids next<step><last>',
    ])
  },
)

test('it runs no getter, trap or iterator, and survives circles and huge data', async () => {
  const project = detecting(
    suite(`import { beans } from './touchy'`, {
      bag: `get('touchy').bag.set(1, 1); get('huge').rows[0] = 1`,
      chain: `let link = get('chain'); while (link.link) link = link.link; link.end++`,
    }),
  )
  project.write({ 'touchy.ts': program('touchy-beans.ts') })
  const { log, output } = await project.pass()
  expect(log).toEqual([])
  expect(changesIn(project)).toEqual([
    'bag: touchy bag',
    `chain: chain ${'link.'.repeat(6)}….${'link.'.repeat(5)}end`,
  ])
  expect(output).toContain('Skipped, as too large to compare: huge, wide')
})

test('among concurrent tests it names all that were running, and a retried test once', async () => {
  const project = detecting({
    'a.test.ts': `const app = testContext(defineContext({ modules: [dynamic('seen', () => [])] }))
      describe.concurrent('together', () => {
        test('writes', async () => { await sleep(10); app.get('seen').push(1) })
        test('waits', () => sleep(30))
      })
      describe('seeded', () => {
        beforeAll(() => void app.get('seen').push(1))
        test('reads', () => {})
      })
      test('repeats', { repeats: 2 }, () => void app.get('seen').push(1))`,
  })
  const { output } = await project.pass()
  expect(changesIn(project)).toEqual([
    'together > writes: seen',
    'together > waits: seen',
    'repeats: seen',
  ])
  expect(output).toContain('some ran together, so it may be any of those')
})

describe('a test that fails after another file has changed a bean in `shared`', () => {
  const files = {
    'contexts.ts': `export const Cart = classOf('Cart')\nexport const FLAGS = Symbol.for('flags')
      export const shop = defineContext({ lazy: true, shared: [Cart, FLAGS], modules: [dynamic(Cart, () => ({ lines: [] })), constant(FLAGS, { beta: false })] })`,
    'a.test.ts': `import { Cart, FLAGS, shop } from './contexts'
      beforeEach(() => rebindHolder(shop))
      test('fills \\u001b[31m<b>', () => { ContextHolder.get(Cart).lines.push(1); ContextHolder.get(FLAGS).beta = true })`,
    'b.test.ts': `import { Cart, shop } from './contexts'
      test.extend({ app: contextFixture(shop) })('is empty', ({ app }) => expect(app.get(Cart).lines).toEqual([]))`,
  }
  const culprit = `Cart.lines was changed by "fills \\u{1b}[31m<b>" (a.test.ts). Add Cart to \`perTest\``

  test('says so, with names that stay text', async () => {
    const project = detecting(files)
    const { output } = await project.fail()
    expect(output).toMatch(
      /to deeply equal \[\]\n\ncontext-harness: an earlier test on this worker/,
    )
    expect(output).toContain(culprit)
    expect(output).toContain(
      `perTest: [Cart]\n  A constant cannot be built anew, so replace Symbol.for('flags') with`,
    )
    expect(project.read('report.html')).not.toContain('[31m<b>')
    expect(reportOf(project).sharedState[1]).toEqual({
      bean: 'flags',
      path: 'beta',
      test: 'fills \u001b[31m<b>',
      file: 'a.test.ts',
    })
  })

  test('says so without the plugin, where each bean gets a notice', async () => {
    const project = detecting({
      ...files,
      'vitest.config.js': config({ test: `setupFiles: ['./setup.ts']` }),
    })
    const { output } = await project.fail()
    expect(count(output, `context-harness: ${culprit}`)).toBe(1)
    expect(count(output, culprit)).toBe(2)
  })

  test('is explained by the replay that the summary prints, and not before', async () => {
    const project = detecting({ ...files, 'setup.ts': '' })
    const { output } = await project.fail()
    expect(output).not.toContain('Cart.lines')
    expect(reportOf(project).sharedState).toEqual([])
    const [, list] = /CONTEXT_HARNESS_REPLAY=(\S+)/.exec(output)
    const replay = await project.vitest(['run'], { env: { CONTEXT_HARNESS_REPLAY: list } })
    expect(replay.output).toContain(culprit)
  })
})

test('in a pool where it cannot look, it says so', async () => {
  const project = detecting(
    suite(`const beans = { list: () => [] }`, { adds: `get('list').push(1)` }),
    `pool: 'vmThreads'`,
  )
  const { output } = await project.pass()
  expect(output).toContain('`detectSharedState` is off, because')
})
