// @module-tag slow
// Vitest clears and resets mock functions through one list, which a shared worker must not let grow.
import { describe, expect, test } from 'vitest'
import { config, fileOn, filesOf, passing } from '../support/project'

const CONTEXTS = { 'contexts.ts': `export const a = defineContext({})` }

describe('on a shared worker', () => {
  const run = async (files: Record<string, string>, test = '') => {
    const { log, output } = await passing({
      'vitest.config.js': config({ plugin: '', test, inOrder: true }),
      ...CONTEXTS,
      ...files,
    })
    expect(output).toMatch(/files ran on 1 worker/)
    return log
  }

  test('an earlier file’s mock is reset once at most, and is not cleared again', async () => {
    const first = `const mock = vi.fn().mockReturnValue(1)
      const { mockClear } = mock
      Reflect.visits = 0
      Reflect.mock = Object.assign(mock, { mockClear: () => (Reflect.visits++, mockClear()) })`
    const later = `Reflect.visits = 0
      for (let n = 0; n < 5; n++) vi.clearAllMocks().resetAllMocks()
      log(String(Reflect.visits))`
    expect(await run(filesOf(3, (index) => fileOn('a', index ? later : first)))).toEqual(['1', '0'])
  })

  test('a file that has ended leaves memory with its mocks and its fixtures', async () => {
    const holding = `const rows = ['row']
      const mock = vi.fn(() => rows)
      const it = test.extend({ rows: async ({}, use) => use(mock()) })
      it('y', ({ rows }) => void (process._rows = new WeakRef(rows)))`
    // A timer of Vitest's, or V8's compiler, may hold the file for a moment.
    const last = `for (let turn = 0; turn < 40 && (gc(), process._rows.deref()); turn++) await sleep(25)
      log(String(process._rows.deref()))`
    const files = filesOf(
      4,
      (index) => `${fileOn('a', index === 3 ? last : '')}\n${index === 1 ? holding : ''}`,
    )
    expect(await run(files, `execArgv: ['--expose-gc'], testTimeout: 60_000`)).toEqual([
      'undefined',
    ])
  })
})

test('a mock that a shared module makes late is cleared and reset in each file, as with isolation', async () => {
  const uses = [
    `send()`,
    `send(); vi.clearAllMocks()`,
    `send.mockReturnValue(2); vi.resetAllMocks()`,
    `vi.resetAllMocks(); send.mockReturnValueOnce(3); vi.resetAllMocks()`,
    `vi.resetAllMocks(); send.mockName('send'); vi.resetAllMocks()`,
    `vi.resetAllMocks(); send(); vi.resetAllMocks(); send(); vi.clearAllMocks()`,
    `const { calls } = send.mock; vi.clearAllMocks(); send(); log(String(calls.length))`,
    `Object.freeze(send)()`,
    `send(); vi.clearAllMocks()`,
  ]
  const files = {
    ...CONTEXTS,
    'mailer.ts': `let send\nexport const sender = () => (send ??= vi.fn(() => 1))`,
    ...filesOf(uses.length, (index) => {
      const sees = `log([send.mock.calls.length, send.getMockName(), send()].join())`
      const body = `const send = sender(); ${uses[index]}; ${sees}`
      return `import { sender } from './mailer'\n${fileOn('a', body)}`
    }),
  }
  const run = (plugin: string) =>
    passing({ ...files, 'vitest.config.js': config({ plugin, inOrder: true }) })
  const [shared, isolated] = await Promise.all([run(''), run(`{ isolate: ['**'] }`)])
  expect(shared.output).toContain(`${uses.length} files ran on 1 worker`)
  expect(isolated.log).toHaveLength(uses.length + 1)
  expect(shared.log).toEqual(isolated.log)
})
