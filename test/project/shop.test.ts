import { expect, test } from 'vitest'
import { POSTGRES, POSTGRES_ROLES, REDIS } from '../support/databases'
import { execute, runVitest, typeCheck } from '../support/project'

test.skipIf(!POSTGRES.server || !REDIS.server).for([
  [1, 'a superuser'],
  [3, 'an owner'],
] as const)(
  'the shop passes in shuffled order on %i workers as %s, and gets no diagnosis',
  async ([workers, role]) => {
    const env = {
      DATABASE_URL: await POSTGRES.create(
        POSTGRES_ROLES.find(({ title }) => title === role).server,
      ),
      REDIS_URL: await REDIS.create(REDIS.server),
    }
    const shuffled = [
      '--sequence.shuffle.files',
      '--sequence.shuffle.tests',
      `--sequence.seed=${workers}`,
    ]
    const args = [
      'run',
      `--maxWorkers=${workers}`,
      '--no-cache',
      '--testTimeout=60000',
      ...shuffled,
    ]
    const { code, output } = await runVitest('fixtures/shop', args, { env })
    expect(code, output).toBe(0)
    // A recheck or a notice would add a line, and a restart of the stores a start.
    expect(output.trimEnd()).toMatch(
      new RegExp(
        `6 passed[^]*\ncontext-harness: 3 contexts, ${workers === 1 ? 3 : 6} starts, .*\n {2}3 files ran on ${workers} workers?$`,
      ),
    )
    expect(output.match(/context-harness:|Warning|Error/g)).toEqual(['context-harness:'])
  },
)

test('the shop type-checks', async () => {
  expect(await typeCheck('fixtures/shop')).toMatchObject({ output: '', code: 0 })
})

test('the demo shows the stale holder, and then its fix', async () => {
  const { code, output } = await execute(process.execPath, ['scripts/demo.js'], '.')
  expect(code, output).toBe(0)
  expect(output.match(/right|WRONG/g)).toEqual([
    'right',
    'right',
    'WRONG',
    'right',
    'right',
    'right',
  ])
})
