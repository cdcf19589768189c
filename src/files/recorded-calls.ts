import { TestRunner, vi, type Mock } from 'vitest'
import { Patches } from '../support/patches.js'
import { relativePath } from '../support/source.js'
import { outermostCall, sharedModuleCalling } from '../worker/call-site.js'
import { MOCKS_MODULES } from '../worker/instructions.js'
import { onMock } from '../worker/module-runner.js'
import { collectingSuite } from '../worker/worker.js'
import type { Effect } from './load.js'
import type { Loads } from './loads.js'

/** What the calls into Vitest are reported to. */
export interface Witness {
  readonly loads: Loads
  /** Whether shared modules load unseen, as they do without Vite's module runner. */
  readonly isBlind: boolean
  /** Takes an effect if a context or a worker's fixture is at work. */
  lasting(effect: Effect): void
  /** The running file has mocked a module. */
  mocked(reason: () => string): void
  /** Something was done that only running its module again can repeat. */
  unrepeatable(reason: () => string): void
  /** Something was done that can be neither undone nor done again. */
  spoil(reason: string): void
}

const STUBS = ['stubGlobal', 'stubEnv']
const SETTINGS = [
  'useFakeTimers',
  'useRealTimers',
  'setSystemTime',
  'setConfig',
  'unstubAllGlobals',
  'unstubAllEnvs',
]

const site = (): string => {
  const { path, line } = outermostCall()
  return `${relativePath(path)}:${line}`
}

/**
 * Notes the calls into Vitest that a shared module makes as it loads, so that they can be made again.
 * Returns a function that does the same for the hooks and tests of the suite that is being collected.
 */
export function recordCalls(witness: Witness): () => void {
  const { loads } = witness
  const patches = new Patches()

  const isUnseenLoad = (): unknown => witness.isBlind && collectingSuite() && sharedModuleCalling()

  /** Answers whether a shared module's body has made the call. */
  const record = (what: string, again: () => unknown, isStub = false): boolean => {
    if (loads.isReplaying) return false
    const load = loads.current
    if (load)
      loads.record(load, {
        again,
        isStub,
        origin: load.isPackage ? outermostCall().path : undefined,
      })
    else if (isUnseenLoad()) {
      witness.spoil(`${site()} ${what} as it loads, which only Vite's module runner could repeat`)
    }
    return load !== undefined
  }
  const apartWhileLoading = (call: () => unknown): unknown =>
    loads.current || collectingSuite() ? loads.apart(call) : call()

  for (const name of [...STUBS, ...SETTINGS]) {
    patches.around(vi, name, (proceed, ...args) => {
      const result = apartWhileLoading(() => proceed(...args))
      record(`calls vi.${name}`, () => loads.apart(() => proceed(...args)), STUBS.includes(name))
      return result
    })
  }

  const followed = new WeakSet<Mock>()
  /** It must be the same function in every file, since the module may have exported it. */
  const follow = (mock: Mock): void => {
    if (followed.has(mock) || !record('makes a mock function', () => mock.mockReset())) return
    followed.add(mock)
    for (const name of ['mockImplementation', 'mockImplementationOnce', 'mockName']) {
      patches.around(mock, name, (proceed, given) => {
        const again = (): unknown => proceed(given)
        const isShared = record('sets up a mock function', again) || loads.isReplaying
        if (!isShared && name !== 'mockImplementationOnce') witness.lasting({ again })
        return again()
      })
    }
  }
  patches.around(vi, 'fn', (proceed, ...args) => {
    const mock = proceed(...args) as Mock
    if (loads.current) follow(mock)
    return mock
  })
  patches.around(vi, 'spyOn', (proceed, target: object, key: PropertyKey, ...rest: never[]) => {
    const spy = apartWhileLoading(() => proceed(target, key, ...rest)) as Mock
    if (!loads.current && !witness.isBlind) return spy
    const descriptor = Object.getOwnPropertyDescriptor(target, key)
    const again = (): void => {
      // A new spy, which is dropped at once, has `restoreAllMocks` take the old one off.
      proceed(target, key, ...rest)
      if (descriptor) Reflect.defineProperty(target, key, descriptor)
    }
    if (record('calls vi.spyOn', () => loads.apart(again))) follow(spy)
    return spy
  })

  onMock(() => witness.mocked(() => `${site()} ${MOCKS_MODULES}`))

  const suites = new WeakSet<object>()
  return () => {
    const suite = TestRunner.getCurrentSuite()
    if (suites.has(suite)) return
    suites.add(suite)
    patches.around(suite, 'on', (proceed, name: 'afterAll', hook: never) => {
      record('registers a hook', () => TestRunner.getCurrentSuite().on(name, hook))
      return proceed(name, hook)
    })
    patches.around(suite.tasks, 'push', (proceed, ...args) => {
      if (loads.current ?? isUnseenLoad())
        witness.unrepeatable(() => `${site()} registers tests as it loads`)
      return proceed(...args)
    })
  }
}
