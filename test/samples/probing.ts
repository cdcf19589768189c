import { expect, test } from 'vitest'
import { attempt, see } from './see.js'

/** Kinds of leftover by name: `read` shows one, and `leave` makes it. */
export type Probes = Record<string, { read(): unknown; leave?(): void }>

export function seeAll(probes: Probes, when: string) {
  for (const [name, { read }] of Object.entries(probes)) see(`${name} ${when}`, read)
}

export function leaveAll(probes: Probes) {
  for (const { leave } of Object.values(probes)) leave?.()
}

export function seeAtLoadAndInTest(probes: Probes) {
  seeAll(probes, 'at first')
  test('sees', () => seeAll(probes, 'in a test'))
}

/** Then leaves each leftover in a test of its own, which fails if `read` would not show it. */
export function seeAndLeave(probes: Probes) {
  seeAtLoadAndInTest(probes)
  for (const [name, { read, leave }] of Object.entries(probes)) {
    test(`leaves ${name}`, () => {
      const before = attempt(read)
      leave()
      see(`${name} at last`, read)
      expect(attempt(read)).not.toBe(before)
    })
  }
}
