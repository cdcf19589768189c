// What a shared worker must notice, and what it must not take for a change, since either would cost every file time.
import { expect, test } from 'vitest'
import { config, count, packageOf, Project } from '../support/project'

const projectOf = (files: Record<string, string>) =>
  new Project({
    'vitest.config.js': config({
      plugin: `{ reload: 'every-file', report: { json: 'report.json' } }`,
      inOrder: true,
    }),
    ...files,
  })

const USES_ZOD = `import { Order, orders } from './orders'
  const app = testContext(orders)
  test('parses', () => {
    expect(app.get('schema').parse({ total: 1 })).toEqual({ total: 1, tags: [] })
    expect(Order.partial().safeParse({ total: 'none' }).success).toBe(false)
    expect(Order.shape.total.optional().parse(undefined)).toBeUndefined()
  })`

const RENDERS = `// @vitest-environment jsdom
  import { render } from '@testing-library/react'
  import * as React from 'react'
  import { expect, test } from 'vitest'
  import 'late-setup'
  test('renders', () => {
    render(React.createElement(() => React.useState('hi')[0]))
    expect(globalThis.setLate).toBe(true)
    expect(Object.getOwnPropertySymbols(Promise.resolve().then())).toEqual([])
  })`

test('the use of zod and of React is no change, a package keeps what its late import sets up, and plain files get plain promises', async () => {
  const project = projectOf({
    'orders.ts': `import { z } from 'zod'
      const unseen = () => { const seen = new Set(); return (id) => !seen.has(id) && seen.add(id) }
      export const Order = z.object({ total: z.number(), tags: z.array(z.string()).default([]) })
      export const Id = z.number().refine(unseen())
      export const orders = define('orders', { modules: [constant('schema', Order), dynamic('list', () => new Array(200_000).fill(0))] })`,
    ...packageOf('late-setup', {
      'index.js': `import('./later.js').then(({ value }) => (globalThis.setLate = value))`,
      'later.js': 'export const value = true',
    }),
    '1.test.ts': USES_ZOD,
    '2.test.ts': USES_ZOD,
    '3.test.ts': `${USES_ZOD}
      test('changes a schema', () => void (Order.safeParse = () => ({ success: true })))`,
    '4.test.ts': `${USES_ZOD}
      test('changes the closure of a refinement', async () => (await import('./orders')).Id.parse(1))`,
    '5.test.ts': `${USES_ZOD}
      test('finds it new', async () => (await import('./orders')).Id.parse(1))`,
    '6.test.ts': RENDERS,
    '7.test.ts': RENDERS,
  })
  const { log } = await project.pass()
  const { changes, starts } = JSON.parse(project.read('report.json'))
  expect(starts.map(({ file }) => file)).toEqual(['1.test.ts', '4.test.ts', '5.test.ts'])
  expect(changes.filter(({ kind }) => kind === 'package')).toEqual([])
  // Nobody can tell that a bean of that size is unchanged.
  expect(changes).toContainEqual(expect.objectContaining({ name: 'list', path: null }))
  expect(count(log, 'close orders')).toBe(3)
})

test("a start that meets a file's change to one of Node's lazy globals is that file's own", async () => {
  const file = (top: string, expected: string) => `import { uploads } from './uploads'
    ${top}
    const app = testContext(uploads)
    test('x', () => expect(app.get('kinds')).toBe('${expected}'))`
  await projectOf({
    'uploads.ts': `export const uploads = define('uploads', { modules: [dynamic('kinds', () => [typeof MessageChannel, typeof CompressionStream].join())] })`,
    '1.test.ts': file('globalThis.MessageChannel = 1', 'number,function'),
    '2.test.ts': file('delete globalThis.CompressionStream', 'function,undefined'),
    '3.test.ts': file('', 'function,function'),
  }).pass()
})

test('whatever a dropped module has opened is stopped, or else ends its worker', async () => {
  const opens = {
    'child process': `spawn(process.execPath, ['-e', 'process.stdin.resume()'])`,
    socket: `createSocket('udp4').bind(0, '127.0.0.1')`,
    thread: `new Worker('setInterval(() => {}, 1000)', { eval: true, execArgv: [] })`,
    watcher: `watch('package.json')`,
  }
  const modules = Object.values(opens).map(
    (text) => `import { spawn } from 'node:child_process'; import { createSocket } from 'node:dgram'
      import { watch } from 'node:fs'; import { Worker } from 'node:worker_threads'\n${text}`,
  )
  const project = projectOf({
    'ticks.ts': `import { setInterval as named } from 'node:timers'
      import { setInterval as each, setTimeout as wait } from 'node:timers/promises'
      const tick = (name) => () => globalThis.ticks?.add(name)
      export function start() {
        setInterval(tick('global'), 1)
        named(tick('named'), 1)
        void (async () => { for await (const _ of each(1)) tick('generator')() })()
        void (async () => { for (;;) await wait(1).then(tick('promise')) })()
      }`,
    '0-a.test.ts': `import { start } from './ticks'
      test('ticks', async () => { globalThis.ticks = new Set(); start(); await expect.poll(() => ticks.size).toBe(4) })`,
    '0-b.test.ts': `test('is quiet', async () => { globalThis.ticks = new Set(); await sleep(30); expect([...ticks]).toEqual([]) })`,
    ...Object.fromEntries(modules.map((text, n) => [`opens-${n}.ts`, text])),
    ...Object.fromEntries(
      modules.map((_, n) => [`1-${n}.test.ts`, `import './opens-${n}'; test('runs', () => {})`]),
    ),
    '2.test.ts': `test('is the only file of its worker, which is then not watched', () => expect(Object.defineProperty.toString()).toContain('[native code]'))`,
  })
  await project.pass()
  const { workers } = JSON.parse(project.read('report.json'))
  expect(workers.flatMap(({ files }) => files.flatMap(({ isolated }) => isolated ?? []))).toEqual(
    Object.keys(opens).map(
      (kind, n) => `opens-${n}.ts leaves a ${kind} running, which a reload cannot stop`,
    ),
  )
})
