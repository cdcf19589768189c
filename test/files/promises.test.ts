// Node marks each promise while the harness follows asynchronous work.
import { expect, test } from 'vitest'
import { config, filesOf, passing } from '../support/project'

const looks = `const early = Promise.resolve(1)
const outcome = (check) => { try { check(); return 'passes' } catch { return 'fails' } }
test('compares and prints promises', () => {
  const mock = vi.fn()
  mock({ result: Promise.resolve(1) })
  log([
    outcome(() => expect(Promise.resolve(1)).toStrictEqual(early)),
    outcome(() => expect([Promise.resolve(1)]).toEqual([Promise.resolve(1)])),
    outcome(() => expect(mock).toHaveBeenCalledWith({ result: Promise.resolve(1) })),
    outcome(() => expect(Object.assign(Promise.resolve(1), { own: 1 })).toEqual(early)),
  ].join())
  expect([Promise.resolve(1)]).toMatchInlineSnapshot(\`
    [
      Promise {},
    ]
  \`)
})`

test.for([
  ['with `reload`', `{ reload: 'every-file' }`, ''],
  ['in a context', '', 'testContext(defineContext({}))'],
  ['in a context, with no plugin', undefined, 'testContext(defineContext({}))'],
])('promises compare and print as in plain Vitest %s', async ([, plugin, declaration]) => {
  const plain = `//\nimport { appendFileSync } from 'node:fs'; import { expect, test, vi } from 'vitest'
    const log = (line) => appendFileSync(process.env.SAMPLE_LOG, line + '\\n')`
  const [wanted, found] = await Promise.all([
    passing({ 'vitest.config.js': 'export default {}', ...filesOf(2, () => `${plain}\n${looks}`) }),
    passing({
      'vitest.config.js': config({ plugin }),
      ...filesOf(2, () => `${declaration}\n${looks}`),
    }),
  ])
  expect(wanted.log).toHaveLength(2)
  expect(found.log).toEqual(wanted.log)
})
