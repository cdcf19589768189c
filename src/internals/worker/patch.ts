import { chai, expect, test, TestRunner, vi } from 'vitest'
import { Patches, type Wrapper } from '../../support/patches.js'
import { insideOf } from '../../support/values.js'
import { isShared, type Instructions, type MissingInternals } from '../protocol.js'
import { locate, probe, type Patched, type Roots } from '../targets.js'

/** Where the paths of `TARGETS` begin in a worker. */
export const ROOTS = {
  vi: () => vi,
  test: () => test,
  expect: () => expect,
  chai: () => chai,
  TestRunner: () => TestRunner,
  suite: () => TestRunner.getCurrentSuite(),
  /** The class of the fixtures that belong to each `test`. */
  TestFixtures(): unknown {
    const chain = insideOf(test, 'kChainableContext') as
      { getFixtures?(): object | undefined } | undefined
    return chain?.getFixtures?.()?.constructor
  },
  mockFunction: () => (vi as Partial<typeof vi>).fn?.(),
  /** Vitest's registry of matchers. */
  registry: (): unknown => Reflect.get(globalThis, Symbol.for('$$jest-matchers-object')),
  mocker: (): unknown => (globalThis as { __vitest_mocker__?: unknown }).__vitest_mocker__,
  moduleNode(): unknown {
    const [holder, key] = locate(ROOTS, 'mocker.moduleRunner.evaluatedModules.idToModuleMap')
    return (Reflect.get(holder, key) as Map<string, unknown> | undefined)?.values().next().value
  },
} satisfies Roots

/**
 * Wraps one of the listed methods for the worker's life. `root` takes the place of the path's first
 * object. A missing method is left alone here, because `probeWorker` reports it.
 */
export function patch(path: Patched, wrap: Wrapper, root?: object): void {
  const [holder, key] = locate(root ? { [path.replace(/\..*/, '')]: () => root } : ROOTS, path)
  if (typeof Reflect.get(holder, key) === 'function') new Patches().around(holder, key, wrap)
}

/** What this Vitest lacks for following the plugin's instructions, if anything. */
export function probeWorker(plan: Instructions | undefined): MissingInternals | undefined {
  const paths = probe(
    ROOTS,
    isShared(plan) ? ['worker', 'sharing', 'fixtures', 'modules'] : ['worker'],
  )
  return paths.length > 0 ? { type: 'missing-internals', paths } : undefined
}
