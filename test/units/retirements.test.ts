// When every file ends its worker for one reason, ever fewer are watched.
import { expect, test } from 'vitest'
import { reason } from '../../src/internals/reasons'
import { Retirements } from '../../src/plugin/run/retirements'

const FROZEN = reason('stuck-change', 'Math')

function after(...reasons) {
  const retirements = new Retirements()
  for (const each of reasons) retirements.note(each)
  return retirements
}

/** How many files are isolated at once, before one is tried. */
function countSkipped(retirements: Retirements) {
  let count = 0
  while (retirements.skip()) count++
  return count
}

test('after three such files eight are isolated, and twice as many once a further one has ended its worker', () => {
  const retirements = after(FROZEN, FROZEN, FROZEN)
  expect(countSkipped(retirements)).toBe(8)
  retirements.note(FROZEN)
  expect(countSkipped(retirements)).toBe(16)
})

test('only one worker tries again, and all share from then on if its file can', () => {
  const retirements = after(FROZEN, FROZEN, FROZEN)
  countSkipped(retirements)
  expect(retirements.skip()?.kind).toBe('stuck-change')
  retirements.note(undefined)
  expect(retirements.skip()).toBeUndefined()
})

test.for([
  ['only two files', [FROZEN, FROZEN]],
  ['one kept worker', [undefined, FROZEN, FROZEN, FROZEN]],
  ['two reasons', [FROZEN, reason('fixed-server'), FROZEN]],
] as const)('none is isolated after %s', ([, reasons]) => {
  expect(countSkipped(after(...reasons))).toBe(0)
})
