import { isPromise } from 'node:util/types'
import { expect } from 'vitest'

/** Node writes these on each promise while a scope or an async hook is on, as the harness's are. */
const TRACKING = /^((trigger_)?async_id_symbol|kResourceStore)$/

function hideTracking(value: unknown): void {
  if (!isPromise(value)) return
  for (const key of Object.getOwnPropertySymbols(value))
    if (TRACKING.test(key.description ?? ''))
      Reflect.defineProperty(value, key, { enumerable: false })
}

/**
 * Has promises compare and print as they do without the harness. The tester and the serializer only tidy
 * each value that they are shown, and leave the answer to Vitest.
 */
export function tidyPromises(): void {
  expect.addEqualityTesters([(one, other) => void [one, other].forEach(hideTracking)])
  // The probe says so if this is missing.
  expect.addSnapshotSerializer?.({
    test: (value) => (hideTracking(value), false),
    serialize: String,
  })
}
