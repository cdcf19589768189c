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

test('promises compare and print as in plain Vitest, with the plugin or without, and in a context or not', async () => {
  const plain = `//\nimport { appendFileSync } from 'node:fs'
    import { expect, test, vi } from 'vitest'
    const log = (line) => appendFileSync(process.env.SAMPLE_LOG, line + '\\n')`
  const files = filesOf(
    4,
    (index) => `${index < 2 ? '' : 'testContext(defineContext({}))'}\n${looks}`,
  )
  const [wanted, ...found] = await Promise.all([
    passing({ 'vitest.config.js': 'export default {}', 'a.test.ts': `${plain}\n${looks}` }),
    passing({
      ...files,
      'vitest.config.js': config({ plugin: `{ reload: 'every-file' }`, inOrder: true }),
    }),
    passing(files),
  ])
  expect(wanted.log).toHaveLength(1)
  for (const { log } of found) expect(log).toEqual(Array(4).fill(wanted.log[0]))
})
