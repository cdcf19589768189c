import {
  aroundAll,
  beforeEach,
  TestRunner,
  type RunnerTestFile,
  type RunnerTestSuite,
} from 'vitest'
import { withAll } from '../../support/collections.js'
import { Patches } from '../../support/patches.js'
import { slashed } from '../../support/source.js'
import { isVitestFile } from './call-site.js'
import { evaluatedModules, hasModuleRunner } from './module-runner.js'
import { patch } from './patch.js'
import { workerConfig } from './state.js'

type Hooks = ReturnType<typeof TestRunner.getSuiteHooks>

/** Has a suite's automatic fixtures set up with no time limit. */
export type UntimeFixtures = () => void

/** How a hook of the harness's was added. */
const PLACE = Symbol.for('context-harness.hook')

const hooksOf = (suite: RunnerTestSuite, kind: keyof Hooks): object[] =>
  TestRunner.getSuiteHooks(suite)[kind]
const isSurrounding = (hook: object): boolean => Reflect.get(hook, PLACE) === 'surrounding'
const placed = (hook: object, place: string): object =>
  Object.assign(hook, { [PLACE]: place, [Symbol.for('VITEST_AROUND_TIMEOUT')]: 0 })

export function suitesIn(suite: RunnerTestSuite): RunnerTestSuite[] {
  return suite.tasks.flatMap((task) => (task.type === 'suite' ? [task, ...suitesIn(task)] : []))
}

/** Leaves out those of `surround`. */
export function countHooks(suite: RunnerTestSuite, kind: keyof Hooks): number {
  return hooksOf(suite, kind).filter((hook) => !isSurrounding(hook)).length
}

/** Whether the user has given a suite a hook of one of these kinds. */
export function hasOwnHooks(suite: RunnerTestSuite, ...kinds: (keyof Hooks)[]): boolean {
  return kinds.some((kind) => hooksOf(suite, kind).some((hook) => !(PLACE in hook)))
}

/**
 * Puts a hook outside the user's of its kind, with no time limit, even after collection. Calling
 * `aroundEach(hook, 0)` would set up automatic fixtures before the hook, outside the test's scope.
 */
export function prependHook<Kind extends 'aroundAll' | 'aroundEach' | 'afterAll'>(
  suite: RunnerTestSuite,
  kind: Kind,
  hook: Hooks[Kind][number],
): void {
  const hooks = hooksOf(suite, kind)
  if (hooks.includes(hook)) return
  hooks.splice(hooks.filter(isSurrounding).length, 0, placed(hook, 'prepended'))
}

/**
 * Adds a hook that runs before all others of its kind, those of `prependHook` too. Only a `beforeEach` runs
 * after the others, just before the test.
 */
export function surround<Kind extends Exclude<keyof Hooks, 'afterEach'>>(
  suite: RunnerTestSuite,
  kind: Kind,
  hook: Hooks[Kind][number],
): void {
  const isReversed = kind === 'afterAll' && workerConfig().sequence.hooks === 'stack'
  hooksOf(suite, kind)[kind === 'beforeEach' || isReversed ? 'push' : 'unshift'](
    placed(hook, 'surrounding'),
  )
}

/** Removes a suite's `beforeAll` and `afterAll` hooks, but for `spared`. */
export function skipHooks(suite: RunnerTestSuite, spared: unknown): void {
  const { beforeAll, afterAll } = TestRunner.getSuiteHooks(suite)
  beforeAll.length = 0
  afterAll.splice(0, Infinity, ...afterAll.filter((hook) => hook === spared))
}

/** The setup files, and the modules that they import. */
function filesOfSetup(): string[] {
  const { setupFiles } = workerConfig()
  const modules = new Map(
    hasModuleRunner() ? evaluatedModules().map((each) => [each[0].id, each]) : [],
  )
  const ids = withAll(
    [...modules.values()].flatMap(([{ id, file }]) => (setupFiles.includes(file) ? id : [])),
    (id) => modules.get(id)?.[1].imports,
  )
  const imported = [...ids].flatMap((id) => modules.get(id)?.[0].file || [])
  return [...setupFiles, ...imported.filter((file) => !isVitestFile(file))]
}

/** How many of a file's first `beforeAll` hooks the setup files have added. Vitest keeps the stack of each such call. */
export function countSetupHooks(file: RunnerTestFile): number {
  const stacks = hooksOf(file, 'beforeAll').map((hook) => {
    const error = Reflect.get(hook, Symbol.for('VITEST_CLEANUP_STACK_TRACE')) as Error | undefined
    return slashed(error?.stack ?? '')
  })
  const candidates = stacks.map((stack) => (stack.includes(`${file.filepath}:`) ? '' : stack))
  const files = candidates.some(Boolean) ? filesOfSetup() : []
  return 1 + candidates.findLastIndex((stack) => files.some((each) => stack.includes(`${each}:`)))
}

/** Runs `work` after a suite's first `count` `beforeAll` hooks. The others run after that, if it answers true. */
export function betweenHooks(
  suite: RunnerTestSuite,
  count: number,
  work: () => Promise<boolean>,
): void {
  const hooks = hooksOf(suite, 'beforeAll') as AnyHook[]
  // With `sequence.hooks: 'parallel'`, Vitest calls them all at once.
  const earlier: unknown[] = []
  let done: Promise<boolean> | undefined
  const between = (): Promise<boolean> => (done ??= Promise.all(earlier).then(work))
  const wrapped = hooks.map((hook, index) => {
    const apply = (_: AnyHook, self: unknown, args: unknown[]): unknown =>
      index < count
        ? (earlier[index] = hook.apply(self, args))
        : between().then((goesOn) => goesOn && hook.apply(self, args))
    return new Proxy(hook, { apply })
  })
  hooks.splice(0, Infinity, ...wrapped, placed(between, 'surrounding') as AnyHook)
}

/** Registers an `aroundAll` hook with no time limit on the suite that is being collected. */
export function aroundCollectedSuite(
  around: (suite: RunnerTestSuite, run: () => Promise<void>, untime: UntimeFixtures) => unknown,
): void {
  // Vitest sets up automatic fixtures in a test's first `beforeEach`, under that hook's time limit.
  // This makes an empty hook with no limit, and keeps it aside in place of registering it.
  const untimed: Hooks['beforeEach'] = []
  const patches = new Patches()
  patches.replace(TestRunner.getCurrentSuite(), 'on', (_: string, hook: never) =>
    untimed.push(hook),
  )
  beforeEach(() => {}, 0)
  patches.revert()
  // oxlint-disable-next-line no-empty-pattern -- Vitest reads the pattern to find fixtures
  aroundAll(async (run, {}, suite) => {
    await around(suite, run, () => TestRunner.getSuiteHooks(suite).beforeEach.unshift(...untimed))
  }, 0)
}

export type AnyHook = (...args: unknown[]) => unknown

export interface SuiteListener {
  /** Returns the hook to register in this one's place. `register` adds one of its kind to the suite of that time. */
  onHook(hook: AnyHook, register: (hook: AnyHook) => void, isBefore: boolean): AnyHook
  /** A test or a `describe` is being registered. */
  onTask(): void
}

const watchedSuites = new WeakSet<object>()

/** Reports what is registered on the suite that is being collected. Further calls for that suite do nothing. */
export function watchCollectedSuite(listener: SuiteListener): void {
  const suite = TestRunner.getCurrentSuite()
  if (watchedSuites.has(suite)) return
  watchedSuites.add(suite)
  patch('suite.on', (proceed, name: 'afterAll', hook: AnyHook) => {
    const register = (again: AnyHook): void => TestRunner.getCurrentSuite().on(name, again)
    return proceed(name, listener.onHook(hook, register, name.startsWith('before')))
  })
  patch('suite.tasks.push', (proceed, ...tasks) => (listener.onTask(), proceed(...tasks)))
}
