import { expect, test } from 'vitest'
import { execute, runVitest } from '../support/project'

test('the shop passes in shuffled order, on one database, and gets no diagnosis', async () => {
  const shuffled = ['--sequence.shuffle.files', '--sequence.shuffle.tests', '--sequence.seed=3']
  const { code, output } = await runVitest('fixtures/shop', [
    'run',
    '--maxWorkers=1',
    '--hookTimeout=60000',
    ...shuffled,
  ])
  expect(code, output).toBe(0)
  expect(output.trimEnd()).toMatch(
    /6 passed[^]*\ncontext-harness: 3 contexts, 3 starts, 2 reuses, [\d.]+ m?s spent starting\n {2}\d+ files ran on 1 worker$/,
  )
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
