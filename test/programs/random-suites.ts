// Each test must begin with the dump that its suite's `beforeAll` has left.
import { beforeAll, describe, expect, test } from 'vitest'
import { dump, send } from './dump'
import suites from './suites.json'

const counts = { succeeded: 0, failed: 0, changed: 0 }
const titleOf = (commands) => JSON.stringify(commands).slice(0, 400)

async function sendAll(commands) {
  for (const command of commands)
    counts[
      await send(command).then(
        () => 'succeeded',
        () => 'failed',
      )
    ]++
}

function declare({ before, first, inner, last }) {
  describe(titleOf(before), () => {
    let checkpoint
    beforeAll(async () => {
      await sendAll(before)
      checkpoint = await dump()
    })
    const add = (commands) =>
      test(titleOf(commands), async () => {
        expect(await dump()).toEqual(checkpoint)
        await sendAll(commands)
        if (JSON.stringify(await dump()) !== JSON.stringify(checkpoint)) counts.changed++
      })
    first.forEach(add)
    if (inner) declare(inner)
    for (const commands of [...last, []]) add(commands)
  })
}

for (const suite of suites) declare({ before: [], first: [], inner: suite, last: [] })

test('most commands had an effect', () => {
  expect(counts.succeeded).toBeGreaterThan(counts.failed)
  expect(counts.changed).toBeGreaterThan(suites.length * 3)
})
