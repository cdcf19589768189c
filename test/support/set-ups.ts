// Ordinary set-ups, as sample projects whose files write down what they see.
import { onContext, packageOf, SEE, withoutContext, type Sample } from './samples'

export interface SetUp extends Sample {
  /** How often the context starts, and how many workers run the files, with the plugin. */
  starts: number
  workers?: number
  /** Reasons that the report must give for isolated files. */
  isolated?: string[]
}

/** Each kind of leftover: an expression that shows it, and a statement that leaves it. */
type Probes = Record<string, [look: string, mess: string]>

/** Written out whole, such a comment would apply to the file that has it. */
const environment = (name: string) => `/** @${'vitest'}-environment ${name} */`

const looks = (probes: Probes, when: string) =>
  Object.entries(probes)
    .map(([name, [look]]) => `see('${name} ${when}', () => ${look});`)
    .join('\n')

const messes = (probes: Probes) =>
  Object.values(probes)
    .map(([, mess]) => `{ ${mess} }`)
    .join('\n')

/** Looks as it loads and in a test, and then leaves every mess. A mess that does not show fails it. */
const messy = (probes: Probes, imports = '') =>
  onContext(
    `${looks(probes, 'at first')}
    test('looks', () => { ${looks(probes, 'in a test')} })
    ${Object.entries(probes)
      .map(
        ([name, [look, mess]]) => `test('leaves ${name}', () => {
          const before = attempt(() => ${look});
          { ${mess} }
          expect(see('${name} at last', () => ${look})).not.toBe(before)
        })`,
      )
      .join('\n')}`,
    imports,
  )

const looking = (probes: Probes, imports = '') =>
  onContext(
    `${looks(probes, 'at first')}\ntest('looks', () => { ${looks(probes, 'in a test')} })`,
    imports,
  )

const IN_NODE: Probes = {
  'a new global': ['globalThis.flag', 'globalThis.flag = 1'],
  'a global under a symbol': [
    `globalThis[Symbol.for('flag')]`,
    `globalThis[Symbol.for('flag')] = 1`,
  ],
  'a defined global': [
    'globalThis.fixed',
    `Object.defineProperty(globalThis, 'fixed', { value: {} })`,
  ],
  'defined globals': [
    'globalThis.also',
    `Object.defineProperties(globalThis, { also: { value: {} } })`,
  ],
  'a member of a global': ['Math.random() === 2', 'Math.random = () => 2'],
  'a method of the language': ['1n', `BigInt.prototype.toJSON = () => 'big'`],
  'the platform': [
    'process.platform',
    `Object.defineProperty(process, 'platform', { value: 'aix' })`,
  ],
  'the folder': [
    `process.cwd().endsWith('projects')`,
    `process.chdir(import.meta.dirname + '/..')`,
  ],
  'an argument': [`process.argv.includes('--shop')`, `process.argv.push('--shop')`],
  'the output': ['process.stdout.isTTY', 'process.stdout.isTTY = true'],
  'the length of stacks': ['Error.stackTraceLimit === 77', 'Error.stackTraceLimit = 77'],
  'a listener': [
    `process.listenerCount('unhandledRejection')`,
    `process.on('unhandledRejection', () => {})`,
  ],
  'a listener for a signal': [
    `process.listenerCount('SIGTERM')`,
    `process.on('SIGTERM', () => {})`,
  ],
  'the exit code': ['process.exitCode', 'process.exitCode = 3'],
  'the input': ['process.stdin.isTTY', 'process.stdin.isTTY = true'],
  'the width of the output': ['process.stdout.columns', 'process.stdout.columns = 7'],
  'a version': ['process.versions.electron', `process.versions.electron = '1'`],
  'a static method': ['AbortSignal.timeout(1) === 1', 'AbortSignal.timeout = () => 1'],
  'a method of a collection': ['new Set().mark', 'Set.prototype.mark = 1'],
  'the time zone': [
    'Intl.DateTimeFormat().resolvedOptions().timeZone',
    `Intl.DateTimeFormat.prototype.resolvedOptions = () => ({ timeZone: 'Moon' })`,
  ],
  'an equality tester': [
    `expect('a').toEqual('A') && 1`,
    `expect.addEqualityTesters([(x, y) => (x === 'a' && y === 'A') || undefined])`,
  ],
  'a matcher': [
    `[expect(1).toBeOdd() && 1, typeof expect.toBeOdd, typeof expect.not.toBeOdd]`,
    `expect.extend({ toBeOdd: (n) => ({ pass: n % 2 === 1, message: () => '' }) })`,
  ],
  'a replaced matcher': [
    `expect(1).toBeNaN() && 1`,
    `expect.extend({ toBeNaN: () => ({ pass: true, message: () => '' }) })`,
  ],
  'a spy': [
    `[vi.isMockFunction(console.info), console.info.mock?.calls]`,
    `vi.spyOn(console, 'info').mockImplementation(() => {})`,
  ],
  'a fake clock': ['Date.now() === 5', `vi.useFakeTimers({ toFake: ['Date'], now: 5 })`],
}

const REPLACED: Probes = {
  'a replaced global': ['fetch.name', 'globalThis.fetch = function fake() {}'],
  'a deleted global': ['typeof structuredClone', 'delete globalThis.structuredClone'],
  'a lazy global': [
    'typeof crypto.subtle',
    `Object.defineProperty(globalThis, 'crypto', { value: {} })`,
  ],
}

const IMPORTS = `import os, { tmpdir } from 'node:os'; import http from 'http'; import events from 'node:events'
  import { syncBuiltinESMExports } from 'node:module'; import { chai } from 'vitest'`

const IN_IMPORTS: Probes = {
  'a function of Node': [`os.hostname() === 'shop'`, `os.hostname = () => 'shop'`],
  'a named export of Node': [
    `tmpdir() === '/shop'`,
    `vi.spyOn(os, 'tmpdir').mockReturnValue('/shop'); syncBuiltinESMExports()`,
  ],
  'the agent': [
    'http.globalAgent.maxSockets',
    'http.globalAgent = new http.Agent({ maxSockets: 1 })',
  ],
  'the most listeners': ['events.defaultMaxListeners', 'events.defaultMaxListeners = 99'],
  'a setting of Chai': ['chai.config.showDiff', 'chai.config.showDiff = false'],
}

/** Asks a real server of its own, with `fetch` and with `http`. */
const asks = (imports = '', before = '', after = '') =>
  onContext(
    `test('asks', async () => {
      const server = createServer((_, response) => response.end('real')).listen(0, '127.0.0.1')
      await once(server, 'listening')
      const url = 'http://127.0.0.1:' + server.address().port;
      ${before}
      const answers = await Promise.allSettled([
        fetch(url).then((response) => response.text()),
        once(http.get(url), 'response').then(([response]) => text(response)),
      ])
      see('the answers', () => answers.map(({ value = 'refused' }) => value))
      server.close().closeAllConnections();
      ${after}
    })`,
    `import http, { createServer } from 'node:http'; import { once } from 'node:events'
    import { text } from 'node:stream/consumers'; ${imports}`,
  )

const NOCK = `import nock from 'nock'`
const NOCKED = `nock(url).get('/').twice().reply(200, 'mocked'); nock.disableNetConnect()`

const STUBS: Probes = {
  'a stubbed global': ['globalThis.stubbed', `vi.stubGlobal('stubbed', 1)`],
  'a stubbed variable': ['process.env.STUBBED', `vi.stubEnv('STUBBED', '1')`],
  'a variable': ['process.env.SET', `Object.assign(process.env, { SET: '1' })`],
}

const heard = (target: string) =>
  `{ const event = new Event('ping'); ${target}.dispatchEvent(event); return event.heard }`
const listen = (target: string) =>
  `${target}.addEventListener('ping', (event) => (event.heard = (event.heard ?? 0) + 1))`

const ON_PAGE: Probes = {
  'the body': [
    'document.body.innerHTML',
    `document.body.insertAdjacentHTML('beforeend', '<p id="root"><b>x</b></p>')`,
  ],
  'a child of that': [
    `document.querySelector('p').outerHTML`,
    `document.querySelector('p').append('more')`,
  ],
  'the title': ['document.title', `document.title += 'Shop'`],
  attributes: [
    `[document.body.className, document.documentElement.lang]`,
    `document.body.className += 'dark'; document.documentElement.lang = 'fr'`,
  ],
  storage: [
    `[localStorage.length, sessionStorage.getItem('step')]`,
    `localStorage.setItem('user' + localStorage.length, 'x'); sessionStorage.step = 2`,
  ],
  'a cookie': [
    'document.cookie',
    `document.cookie = 'seen' + document.cookie.length + '=1; max-age=60'`,
  ],
  'the location': [
    `[location.href, history.length, history.state]`,
    `history.pushState({ page: 2 }, '', '/basket/' + history.length + '#top')`,
  ],
  'a cookie of a path': [
    `{ const at = location.href, state = history.state; history.replaceState(state, '', '/basket/9'); const text = document.cookie; history.replaceState(state, '', at); return text.split('; ').sort() }`,
    `document.cookie = 'deep' + history.length + '=1'`,
  ],
  'a listener on the window': [heard('window'), listen('window')],
  'a listener on the document': [heard('document'), listen('document')],
  'the width': ['innerWidth', 'window.innerWidth += 1'],
  'a patched class': [
    'document.body.scrollBy?.mark',
    'Element.prototype.scrollBy = { mark: (Element.prototype.scrollBy?.mark ?? 0) + 1 }',
  ],
}

const ONCE_ON_PAGE: Probes = {
  'a handler': [
    '[typeof document.onclick, typeof onresize]',
    'document.onclick = window.onresize = () => {}',
  ],
  'the navigator': [
    'navigator.language',
    `Object.defineProperty(navigator, 'language', { value: 'nl' })`,
  ],
  'a custom element': [
    `document.createElement('x-card').isCard`,
    `customElements.define('x-card', class extends HTMLElement { isCard = true })`,
  ],
  'how far it is scrolled': [
    '[document.body.scrollTop, document.documentElement.scrollLeft]',
    'document.body.scrollTop = document.documentElement.scrollLeft = 9',
  ],
  'a selection': ['getSelection().rangeCount', 'getSelection().selectAllChildren(document.head)'],
  'an adopted sheet': [
    'document.adoptedStyleSheets?.length',
    'document.adoptedStyleSheets = [new CSSStyleSheet()]',
  ],
  'a method of files': ['new Blob([]).mark', 'Blob.prototype.mark = 1'],
  'a replaced page': [
    `document.querySelector('main')?.outerHTML`,
    `document.documentElement.innerHTML = '<head></head><body><main></main></body>'`,
  ],
}

const { 'a replaced page': _, ...ONCE_BY_HELPER } = ONCE_ON_PAGE

const HOOKS = `import { see } from './see'
  beforeAll(() => void see('beforeAll', () => 1))
  beforeEach(({ task }) => void see('beforeEach of ' + task.name, () => 1))
  aroundEach(async (run, { task }) => { await run(); see('aroundEach of ' + task.name, () => 1) })
  afterAll(() => void see('afterAll', () => 1))`

const SERIALIZER = `expect.addSnapshotSerializer({ test: (value) => value?.isMoney, serialize: () => 'money' })`
const serializes = (text: string) =>
  `test('serializes', () => expect({ isMoney: 1 }).toMatchInlineSnapshot(\`${text}\`))`
const PLAIN_MONEY = '\n{\n  "isMoney": 1,\n}\n'

const observing = (mark: string) =>
  `new MutationObserver((records) => records.forEach(({ addedNodes: [node] }) => node?.marks?.push('${mark}'))).observe(document.body, { childList: true })`

const observed = (imports = '') =>
  onContext(
    `test('x', async () => {
      ${observing('file')}
      const node = document.body.appendChild(Object.assign(document.createElement('p'), { marks: [] }))
      await sleep(20)
      see('the observers', () => node.marks.sort())
    })`,
    imports,
  )

const onPage = (name: string): Record<string, SetUp> => ({
  [`observers in ${name}`]: {
    test: `environment: '${name}'`,
    files: {
      'helper.ts': observing('helper'),
      '1.test.ts': observed(`import './helper'`),
      '2.test.ts': observed(),
      '3.test.ts': observed(`import './helper'`),
    },
    starts: 1,
  },
  [`what a file leaves in ${name}`]: {
    test: `environment: '${name}'`,
    files: {
      '1.test.ts': messy({ ...ON_PAGE, ...ONCE_ON_PAGE }),
      '2.test.ts': messy({ ...ON_PAGE, ...ONCE_ON_PAGE }),
    },
    starts: 1,
  },
  [`what a helper sets up in ${name}, for the files that import it`]: {
    test: `environment: '${name}', setupFiles: ['./setup.ts']`,
    files: {
      'setup.ts': `Object.defineProperty(window, 'gtag', { value: () => {} })
        Object.defineProperty(window, 'matchMedia', { writable: true, value: vi.fn() })
        document.head.append(document.createElement('meta'))`,
      'helper.ts': messes({ ...ON_PAGE, ...ONCE_BY_HELPER }),
      '1.test.ts': messy(ON_PAGE, `import './helper'`),
      '2.test.ts': looking({
        ...ON_PAGE,
        ...ONCE_BY_HELPER,
        head: ['document.head.innerHTML', ''],
      }),
      '3.test.ts': looking({ ...ON_PAGE, ...ONCE_BY_HELPER }, `import './helper'`),
    },
    starts: 1,
  },
})

const renders = (from: string) =>
  onContext(
    `test.for([1, 2])('renders %i', (index) => {
      let clicks = 0
      render(createElement('button', { onClick: () => clicks++ }))
      fireEvent.click(screen.getAllByRole('button').at(-1))
      see('buttons in ' + index, () => [screen.getAllByRole('button').length, clicks, globalThis.IS_REACT_ACT_ENVIRONMENT])
    })`,
    `import { fireEvent, render, screen } from '${from}'; import { createElement } from 'react'`,
  )

const seesPackage = `test('x', () => void see('the package', () => [globalThis.hooked, globalThis.installed, typeof expect.toBeMine]))`

const seesWorker = (more = '') => `test('x', ({ db }) => {
  see('what lasts', () => [globalThis.stubbed, process.env.STUBBED, process.env.ONCE, process.env.DB, vi.isFakeTimers()])
  ${more}
})`

const FIXTURE = `//
  import { test as base } from 'vitest'
  export const test = base.extend({ db: [async ({}, use) => { process.env.DB = 'up'; await use('db') }, { scope: 'worker' }] })
    .extend('queue', { scope: 'worker' }, ({ db }) => (globalThis.queue = db))`

export const SET_UPS: Record<string, SetUp> = {
  'what a file leaves in Node and in `expect`': {
    files: {
      '1.test.ts': `${messy({ ...IN_NODE, ...STUBS })}\n${SERIALIZER}\n${serializes('money')}`,
      '2.test.ts': `${messy(REPLACED)}\n${looks({ ...IN_NODE, ...STUBS }, 'too')}\n${serializes(PLAIN_MONEY)}`,
      '3.test.ts': `${messy({ ...IN_NODE, ...STUBS })}\n${looks(REPLACED, 'too')}`,
    },
    starts: 1,
  },
  'what a file or its helper leaves in the modules of Node, and in Chai': {
    files: {
      'helper.ts': `${IMPORTS}\n${messes(IN_IMPORTS)}`,
      '1.test.ts': messy(IN_IMPORTS, IMPORTS),
      '2.test.ts': looking(IN_IMPORTS, `${IMPORTS}; import './helper'`),
      '3.test.ts': looking(IN_IMPORTS, IMPORTS),
      '4.test.ts': looking(IN_IMPORTS, `${IMPORTS}; import './helper'`),
      '5.test.ts': messy(IN_IMPORTS, IMPORTS),
    },
    starts: 1,
  },
  'network mocks that a file leaves on': {
    files: {
      '1.test.ts': asks(NOCK, NOCKED),
      '2.test.ts': asks(),
      '3.test.ts': asks(
        `import { MockAgent, setGlobalDispatcher } from 'undici'`,
        `const agent = new MockAgent(); agent.disableNetConnect(); setGlobalDispatcher(agent)`,
      ),
      '4.test.ts': asks(),
      '5.test.ts': asks(NOCK, NOCKED),
    },
    starts: 1,
  },
  'patches that a library would not make again': {
    files: {
      ...packageOf('tracer', {
        'index.js': `import os from 'node:os'
          let isOn
          export function trace() { if (!isOn) os.hostname = isOn = Object.assign(() => 'traced', { __wrapped: true }) }`,
      }),
      ...Object.fromEntries(
        [1, 2].flatMap((index) => [
          [`${index}.test.ts`, asks(NOCK, NOCKED, 'nock.restore()')],
          [
            `${index + 2}.test.ts`,
            looking(
              { traced: [`(trace(), os.hostname())`, ''] },
              `import os from 'node:os'; import { trace } from 'tracer'`,
            ),
          ],
        ]),
      ),
    },
    starts: 4,
    workers: 4,
    isolated: [
      ...Array(2).fill("it leaves a library's patch on os.hostname"),
      ...Array(2).fill('it takes back a patch that nock has made as it loaded'),
    ],
  },
  'a server that a file leaves listening at a fixed address': {
    files: Object.fromEntries(
      [1, 2].map((index) => [
        `${index}.test.ts`,
        onContext(
          `test('x', async () => {
            const listen = () => once(createServer().listen(20000 + (process.ppid % 10000), '127.0.0.1'), 'listening')
            // The last file's worker may still be ending.
            await vi.waitFor(listen, 3000)
            see('the server', () => 'listens')
          })`,
          `import { createServer } from 'node:net'; import { once } from 'node:events'`,
        ),
      ]),
    ),
    starts: 2,
    workers: 2,
    isolated: Array(2).fill('it leaves a server listening at a fixed address'),
  },
  'what a file leaves that is skipped, fails to load, or freezes its variables': {
    files: {
      '1.test.ts': looking(IN_NODE),
      '2.test.ts': onContext(`${messes(IN_NODE)}\ntest.skip('never runs', () => {})`),
      '3.test.ts': onContext(`${messes(IN_NODE)}\nthrow new Error('on purpose')`),
      '4.test.ts': messy({
        ...IN_NODE,
        'frozen variables': [
          'Object.isFrozen(process.env)',
          'process.env = Object.freeze({ ...process.env })',
        ],
      }),
      '5.test.ts': looking({ ...IN_NODE, frozen: ['Object.isFrozen(process.env)', ''] }),
    },
    starts: 1,
  },
  'a helper of a setup file that is named without its extension': {
    test: `setupFiles: ['./setup']`,
    files: {
      'setup.ts': `import { install } from './helper'; import { see } from './see'
        install()
        globalThis.runs = (globalThis.runs ?? 0) + 1
        beforeEach(() => void see('the setup', () => [globalThis.runs, globalThis.once]))`,
      'helper.ts': `${HOOKS}\n${messes({ ...IN_NODE, ...STUBS })}\n${SERIALIZER}
        let isInstalled
        export function install() { if (!isInstalled) globalThis.once = isInstalled = true }`,
      ...Object.fromEntries(
        [1, 2].map((index) => [
          `${index}.test.ts`,
          `${looking({ ...IN_NODE, ...STUBS })}\n${serializes('money')}
          test('restores', () => {
            console.info('quiet')
            vi.restoreAllMocks(); vi.unstubAllGlobals(); vi.unstubAllEnvs(); vi.useRealTimers();
            ${looks({ ...IN_NODE, ...STUBS }, 'after a restore')}
          })`,
        ]),
      ),
    },
    starts: 1,
  },
  'a helper with hooks, spies and mock functions, which only some files import': {
    files: {
      'inner.ts': `${HOOKS}\n${messes(IN_NODE)}`,
      'helper.ts': `import './inner'
        await sleep(1)
        export const send = vi.fn(() => 'first').mockReturnValue('set').mockReturnValueOnce('once')
        export const error = vi.spyOn(console, 'error').mockImplementation(() => 'quiet')`,
      ...Object.fromEntries(
        [1, 4].map((index) => [
          `${index}.test.ts`,
          `${looking(IN_NODE, `import { error, send } from './helper'`)}
          test('uses the mocks', () => {
            see('the mocks', () => [send(), send(), console.error('x'), send.mock.calls, error.mock.calls])
            send.mockReturnValue('changed'); error.mockReturnValue('changed')
          })`,
        ]),
      ),
      '2.test.ts': looking(IN_NODE),
      '3.test.ts': onContext(`test('imports it late', async () => {
        ${looks(IN_NODE, 'before')}
        await import('./inner');
        ${looks(IN_NODE, 'after')}
      })`),
    },
    starts: 1,
  },
  'a helper whose stubs a start reads': {
    files: {
      'contexts.ts': `export const a = define('a', { modules: [dynamic('seen', () => [process.env.SET, process.env.STUBBED, globalThis.stubbed])] })`,
      'helper.ts': messes(STUBS),
      ...Object.fromEntries(
        [1, 2, 3, 4].map((index) => [
          `${index}.test.ts`,
          looking(
            { ...STUBS, bean: [`app.get('seen')`, ''] },
            index % 2 ? `import './helper'` : '',
          ),
        ]),
      ),
    },
    starts: 2,
  },
  'a setup file whose variables differ for each file': {
    test: `setupFiles: ['./setup.ts']`,
    files: {
      'contexts.ts': `export const a = define('a', { modules: [dynamic('seen', () => process.env.SCHEMA)] })`,
      'setup.ts': `process.env.SCHEMA ??= expect.getState().testPath.at(-9)`,
      '1.test.ts': looking({ bean: [`app.get('seen')`, ''] }),
      '2.test.ts': looking({ bean: [`app.get('seen')`, ''] }),
    },
    starts: 2,
  },
  'packages that set things up as they load': {
    test: 'globals: true',
    files: {
      ...packageOf('kit', {
        'pure.js': 'export const pure = 1',
        'index.js': `import './pure.js'
          globalThis.installed = true
          beforeEach(() => { globalThis.hooked = (globalThis.hooked ?? 0) + 1 })
          expect.extend({ toBeMine: () => ({ pass: true }) })`,
      }),
      ...packageOf('wrapper', { 'index.js': `import 'kit'` }, ['kit']),
      ...packageOf('late', { 'index.cjs': `globalThis.late = true` }),
      '1.test.ts': onContext(seesPackage, `import 'kit'`),
      '2.test.ts': onContext(seesPackage),
      '3.test.ts': onContext(seesPackage, `import 'wrapper'`),
      ...Object.fromEntries(
        [4, 5].map((index) => [
          `${index}.test.ts`,
          onContext(
            `test('x', () => { createRequire(import.meta.url)('late/index.cjs'); see('a late package', () => globalThis.late) })`,
            `import { createRequire } from 'node:module'`,
          ),
        ]),
      ),
    },
    starts: 1,
  },
  'what a context sets up, as it starts and as it builds a lazy bean': {
    test: `environment: 'happy-dom', setupFiles: ['./setup.ts']`,
    files: {
      'setup.ts': `globalThis.client = 'of the setup'`,
      'contexts.ts': `const shell = document.createElement('nav')
        export const a = define('a', {
          lazy: (id) => id === 'late',
          modules: [dynamic('late', () => { globalThis.late = 1; ${listen('window')} })],
          hooks: [{
            onContextStart() { globalThis.client = 'of the context'; document.body.append(shell) },
            onContextClose() { document.body.removeChild(shell) },
          }],
        })`,
      ...Object.fromEntries(
        [1, 2].map((index) => [
          `${index}.test.ts`,
          onContext(`test('x', () => {
            app.get('late')
            see('the context', () => [client, late, document.body.innerHTML, (() => ${heard('window')})()])
            globalThis.client = 'of the test'
          })`),
        ]),
      ),
    },
    starts: 1,
  },
  ...onPage('jsdom'),
  ...onPage('happy-dom'),
  'Testing Library, with its clean-up and without': {
    test: `environment: 'jsdom', globals: true`,
    files: {
      '1.test.ts': renders('@testing-library/react'),
      '2.test.ts': renders('@testing-library/react/pure.js'),
      '3.test.ts': renders('@testing-library/react'),
    },
    starts: 1,
  },
  'fixtures that last for a worker': {
    files: {
      'fixture.ts': FIXTURE,
      ...Object.fromEntries(
        [1, 2].map((index) => [
          `${index}.test.ts`,
          onContext(
            `it('x', ({ queue }) => void see('the fixtures', () => [process.env.DB, globalThis.queue]))`,
            `import { test as it } from './fixture'`,
          ),
        ]),
      ),
    },
    starts: 1,
  },
  'what cannot be put back or done again': {
    files: {
      'contract.ts': `import { see } from './see'\nconst declare = () => test('holds', () => void see('a shared test', () => 1))\ndeclare()`,
      'plain-contract.ts': `\ntest('holds', () => {})`,
      'server.ts': `import { http, HttpResponse } from 'msw'; import { setupServer } from 'msw/node'
        export const server = setupServer(http.get('http://127.0.0.1:9/', () => HttpResponse.text('mocked')))`,
      '1.test.ts': onContext('', `import './contract'`),
      '2.test.ts': onContext('', `import './contract'`),
      '3.test.ts': messy({ frozen: ['Object.isFrozen(JSON)', 'Object.freeze(JSON)'] }),
      ...Object.fromEntries(
        [4, 5].map((index) => [
          `${index}.test.ts`,
          onContext(
            `beforeAll(() => server.listen())
            test('x', async () => expect(await (await fetch('http://127.0.0.1:9/')).text()).toBe('mocked'))
            ${looks({ frozen: ['Object.isFrozen(JSON)', ''] }, 'too')}`,
            `import { server } from './server'`,
          ),
        ]),
      ),
      '6.test.ts': onContext('', `import './plain-contract'`),
    },
    starts: 6,
    workers: 5,
    isolated: [
      'contract.ts:4 registers tests as it loads',
      'contract.ts:4 registers tests as it loads',
      'it changes JSON.parse in a way that cannot be undone',
      "it leaves a library's patch on the global fetch",
      "it leaves a library's patch on the global fetch",
      'plain-contract.ts:3 registers tests as it loads',
    ],
  },
  'environments by comment': {
    files: Object.fromEntries(
      [
        '',
        environment('happy-dom'),
        environment('node'),
        `${environment('happy-dom')}\n${environment('').replace(' */', '').trimEnd()}-options { "url": "http://localhost:1/" } */`,
      ].map((comment, index) => [
        `${index}.test.ts`,
        `${comment}\n${looking({ page: ['location.href', ''] })}`,
      ]),
    ),
    starts: 3,
    workers: 3,
  },
  'packages that Node alone loads': {
    test: `server: { deps: { external: [/node_modules/] } }, setupFiles: ['./setup.ts']`,
    inPlaceOfPlugin: `setupFiles: ['context-harness/setup', './setup.ts']`,
    files: {
      'setup.ts': `import './helper'`,
      'helper.ts': `${HOOKS}\nimport { a } from './contexts'\nexport const it = test.extend({ app: contextFixture(a) })`,
      ...Object.fromEntries(
        [1, 2].map((index) => [
          `${index}.test.ts`,
          `import { it } from './helper'; import { a } from './contexts'\nit('x', () => expect(a).toBeActiveContext())`,
        ]),
      ),
    },
    starts: 1,
  },
  'no module runner': {
    test: `experimental: { viteModuleRunner: false, nodeLoader: false }`,
    files: {
      'see.js': SEE,
      'kit.js': `import 'reflect-metadata'
        import { defineContext } from 'context-harness'; import { note } from './see.js'
        export const a = defineContext({ hooks: [{ onContextStart: () => note('start a'), onContextClose: () => note('close a') }] })`,
      'hooks.js': `import { beforeEach } from 'vitest'; import { see } from './see.js'\nbeforeEach(() => void see('a hook', () => 1))`,
      ...Object.fromEntries(
        ['', '', `import './hooks.js'`, `import './hooks.js'`, '', ''].map((imports, index) => [
          `${index}.test.js`,
          `import { test } from 'vitest'; import { testContext } from 'context-harness/vitest'
          import { a } from './kit.js'; import { see } from './see.js'; ${imports}
          testContext(a)
          test('x', () => { see('a global', () => globalThis.flag); globalThis.flag = 1 })`,
        ]),
      ),
    },
    starts: 3,
    workers: 3,
    isolated: Array(2).fill(
      "hooks.js:2 registers a hook as it loads, which only Vite's module runner could repeat",
    ),
  },
  'no context, and no Inversify': {
    files: {
      '1.test.ts': withoutContext(`test('x', () => {
        see('the polyfill', () => typeof Reflect.getMetadata)
        process.env = Object.freeze({ ...process.env, MORE: '1' })
      })`),
    },
    starts: 0,
    isolated: ['it uses no context'],
  },
  'no context, and the user’s own `isolate: false`': {
    test: 'isolate: false',
    files: {
      'fixture.ts': FIXTURE,
      'helper.ts': withoutContext(`vi.stubGlobal('stubbed', 1); vi.stubEnv('STUBBED', '1')
        let isSet
        export function setOnce() { if (!isSet) process.env.ONCE = isSet = '1' }`),
      ...Object.fromEntries(
        [1, 2, 3].map((index) => [
          `${index}.test.ts`,
          withoutContext(`import { setOnce } from './helper'; import { test as it } from './fixture'
            beforeAll(setOnce)
            ${seesWorker(`see('frozen', () => [Object.isFrozen(process.env), typeof Reflect.getMetadata])
              ${index === 2 ? 'process.env = Object.freeze({ ...process.env })' : `vi.useFakeTimers({ toFake: ['Date'] })`}`).replace(
              'test',
              'it',
            )}`),
        ]),
      ),
    },
    starts: 0,
  },
  'a context, and the user’s own `isolate: false`': {
    test: 'isolate: false',
    files: {
      'fixture.ts': FIXTURE,
      'helper.ts': `vi.stubGlobal('stubbed', 1); vi.stubEnv('STUBBED', '1')`,
      ...Object.fromEntries(
        [1, 2].map((index) => [
          `${index}.test.ts`,
          onContext(
            seesWorker().replace('test', 'it'),
            `import './helper'; import { test as it } from './fixture'`,
          ),
        ]),
      ),
    },
    starts: 1,
  },
}
