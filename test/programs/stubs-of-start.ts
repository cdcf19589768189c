import { expect, test, vi } from 'vitest'
import { testContext } from '../support/kit'
import { bank, guarded } from './contexts'

const app = testContext(guarded)
test.for([1, 2])('has the stubs of the start (%i)', () => {
  expect([bank.charge(), fetch(), process.env.REGION]).toEqual(['pretend', 'offline', 'test'])
})
test('and none of another file’s calls or answers', () => {
  const [track, { users }, { log }] = ['track', 'sdk', 'deep'].map((id) => app.get(id))
  expect([track(), users.list(), log()]).toEqual(['tracked', undefined, undefined])
  expect(
    [track, users.list, log].map(({ mock }) => mock.calls.filter(([what]) => !what).length),
  ).toEqual([1, 1, 1])
  expect(bank.refund()).toBe('really refunded')
  for (const mock of [track, users.list, bank.charge, vi.spyOn(bank, 'refund')])
    mock.mockReturnValue('this file’s')
})
