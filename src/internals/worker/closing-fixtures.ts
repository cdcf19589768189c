import { getOrCreate } from '../../support/collections.js'
import { Patches } from '../../support/patches.js'
import { probe } from '../targets.js'
import { patch, ROOTS } from './patch.js'

// Vitest lists the fixtures of every `describe` and every `test.extend` for a worker's life. It goes through
// that list after each file, and at the worker's end once more for each file, all side by side. So worker
// fixtures would close out of order, each file would end later than the last, and none would leave memory.

interface FixturesClass {
  readonly _definitions: object[]
  readonly prototype: object
}

const WORKER = {}

/** Has Vitest close only the scopes that have been opened, and each once. Call it before any test. */
export function closeFixturesOnce(): void {
  if (probe(ROOTS, ['fixtures']).length > 0) return
  const { _definitions: listed, prototype } = ROOTS.TestFixtures() as FixturesClass
  const positions = new WeakMap<object, number>()
  let count = 0
  const emptyList = (): void => listed.splice(0).forEach((each) => positions.set(each, count++))
  /** For each file and for the worker, the open scopes with the positions of their fixtures in the list. */
  const scopes = new WeakMap<object, Map<unknown, number>>()

  for (const kind of ['File', 'Worker'] as const) {
    patch(`TestFixtures.get${kind}Contexts`, (_, owner: object = WORKER) => {
      emptyList()
      const open = [...(scopes.get(owner) ?? [])].sort(([, one], [, other]) => one - other)
      scopes.delete(owner)
      return open.map(([scope]) => scope)
    })
    new Patches().aroundEach(prototype, `get${kind}Context`, (fixtures, original, args) => {
      const [owner = WORKER] = args as [object?]
      const scope = original.apply(fixtures, args)
      emptyList()
      getOrCreate(scopes, owner, () => new Map()).set(scope, positions.get(fixtures) ?? 0)
      return scope
    })
  }
}
