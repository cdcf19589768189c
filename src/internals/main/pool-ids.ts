import { availableParallelism } from 'node:os'
import type { TestProject, Vitest } from 'vitest/node'
import { getOrCreate } from '../../support/collections.js'

const taken = new WeakMap<Vitest, Set<number>>()

export function maxWorkersOf({ config, vitest }: TestProject): number {
  return config.maxWorkers || vitest.config.maxWorkers || Math.max(availableParallelism() - 1, 1)
}

/**
 * Vitest has given each of its workers one id, up to `maxWorkers`. Further live workers get that id
 * plus a multiple of `maxWorkers`, which Vitest never gives out.
 */
export function takePoolId(
  project: TestProject,
  given: number,
): { readonly value: number; release(): void } {
  const ids = getOrCreate(taken, project.vitest, () => new Set())
  let value = given
  while (ids.has(value)) value += maxWorkersOf(project)
  ids.add(value)
  let isHeld = true
  const release = (): void => {
    if (isHeld) ids.delete(value)
    isHeld = false
  }
  return { value, release }
}
