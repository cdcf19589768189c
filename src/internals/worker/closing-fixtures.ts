import { TestRunner } from 'vitest'
import { getOrCreate } from '../../support/maps.js'
import { Patches } from '../../support/patches.js'
import { sourceOf } from '../../support/values.js'
import { patch, ROOTS } from './patch.js'

// Vitest lists the fixtures of every `describe` and every `test.extend` for a worker's life, and goes through
// that whole list to close some. With a thousand files in a worker, that takes longer than their tests.

interface FixturesClass {
  readonly _definitions?: readonly object[]
  readonly prototype?: { readonly getFileContext?: unknown }
}

/** Call it in a worker's first file, before any test. */
export function closeFixturesAsIsolated(): void {
  closeWorkersOnce()
  closeOnlyFilesOwn()
}

/** Each file's runner would close all the worker's fixtures, out of order. The first has asked for that by now. */
function closeWorkersOnce(): void {
  const key = 'onCleanupWorkerContext'
  new Patches().aroundEach(TestRunner.prototype, key, (runner, original, args) =>
    sourceOf(args[0]).includes('getWorkerContexts') ? undefined : original.apply(runner, args),
  )
}

/** Vitest would make an empty scope and a promise for each entry of the list, at the end of each file. */
function closeOnlyFilesOwn(): void {
  const { _definitions: all, prototype } = Object(ROOTS.TestFixtures()) as FixturesClass
  if (!all || typeof prototype?.getFileContext !== 'function') return
  const scopes = new WeakMap<object, Map<object, unknown>>()
  new Patches().aroundEach(prototype, 'getFileContext', (fixtures, original, args) => {
    const scope = original.apply(fixtures, args)
    getOrCreate(scopes, args[0] as object, () => new Map()).set(fixtures, scope)
    return scope
  })
  patch('TestFixtures.getFileContexts', (_, file: object) =>
    [...(scopes.get(file) ?? [])]
      .sort(([one], [other]) => all.lastIndexOf(one) - all.lastIndexOf(other))
      .map(([, scope]) => scope),
  )
}
