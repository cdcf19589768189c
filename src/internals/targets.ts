import { isFunction } from '../support/options.js'
import { isObject } from '../support/values.js'

type Check = (value: unknown) => boolean

interface Targets {
  /** The methods that the harness wraps or replaces. */
  readonly patches?: readonly string[]
  /** The methods that it calls and the fields that it reads, which Vitest does not promise. */
  readonly calls?: readonly string[]
  readonly reads?: Readonly<Record<string, Check>>
}

const of = <Holder extends string, Key extends string>(holder: Holder, ...keys: Key[]) =>
  keys.map((key) => `${holder}.${key}` as const)

const exists: Check = () => true

/**
 * All that the harness patches in Vitest and Vite, by the feature that needs it. A path begins with
 * one of the roots in `worker/patch.ts`, `main/vitest.ts` or `main/pool.ts`.
 */
export const TARGETS = {
  /** Any worker that loads the harness. */
  worker: {
    patches: [
      ...of('vi', 'spyOn', 'stubGlobal', 'stubEnv'),
      ...of('vi', 'restoreAllMocks', 'resetAllMocks', 'unstubAllGlobals', 'unstubAllEnvs'),
      ...of('TestRunner.prototype', 'importFile', 'onAfterRunFiles'),
      'test.extend',
      'suite.on',
    ],
  },
  /** A worker that the plugin shares between files. */
  sharing: {
    patches: [
      ...of('vi', 'fn', 'useFakeTimers', 'useRealTimers', 'setSystemTime', 'setConfig'),
      ...of('mockFunction', 'mockImplementation', 'mockImplementationOnce', 'mockName'),
      ...of('chai.expect', 'extend', 'addSnapshotSerializer'),
      'expect.addSnapshotSerializer',
      'suite.tasks.push',
    ],
    reads: { 'registry.matchers': isObject, 'registry.customEqualityTesters': Array.isArray },
  },
  /** Such a worker, to close its fixtures. Any other with the plugin does the same if it can. */
  fixtures: {
    patches: [
      ...of('TestFixtures', 'getFileContexts', 'getWorkerContexts'),
      ...of('TestFixtures.prototype', 'getFileContext', 'getWorkerContext'),
    ],
    reads: { 'TestFixtures._definitions': Array.isArray },
  },
  /** Such a worker, to evaluate the project's modules again. */
  modules: {
    patches: [
      ...of('mocker', 'queueMock', 'queueUnmock', 'mockObject'),
      ...of('mocker.moduleRunner', 'cachedRequest', 'evaluator.runInlinedModule'),
      'mocker.options.resolveId',
      'mocker.moduleRunner.vitestOptions.transport.fetchModule',
    ],
    calls: of('mocker', 'getDependencyMock', 'getDependencyMockByUrl', 'reset'),
    reads: {
      'mocker.constructor.pendingIds': Array.isArray,
      'mocker.moduleRunner.evaluatedModules.idToModuleMap': (value) => value instanceof Map,
      'moduleNode.imports': (value) => value instanceof Set,
      'moduleNode.importers': (value) => value instanceof Set,
      'moduleNode.evaluated': exists,
      'moduleNode.promise': exists,
      'moduleNode.exports': exists,
      'moduleNode.meta': exists,
    },
  },
  /** The same worker, to save time. These are not probed, since it is right without them. */
  shortcuts: {
    patches: ['mocker.moduleRunner.cachedModule', 'mocker.moduleRunner.options.createImportMeta'],
    calls: ['mocker.moduleRunner.evaluatedModules.getModuleByUrl'],
  },
  /** The plugin, in Vitest's main process. */
  main: {
    patches: ['sequencer.sort', 'sequencer.shard', 'vitest.close', 'vitest.state.collectFiles'],
    calls: of('vitest.state', 'catchError', 'cancelFiles'),
    reads: {
      'vitest.reporters': Array.isArray,
      'vitest.isCancelling': (value) => value !== undefined,
    },
  },
  /** The plugin's pool, which drives Vitest's own workers. */
  pool: { calls: of('poolWorker', 'start', 'stop', 'send', 'on', 'deserialize') },
} as const satisfies Record<string, Targets>

export type Feature = keyof typeof TARGETS
export type Patched = (typeof TARGETS)[Exclude<Feature, 'pool'>]['patches'][number]

/** The objects that paths begin with. Each is a function, since some exist only while a file runs. */
export type Roots = Readonly<Record<string, () => unknown>>

/** The object that has the last member of a path, and that member's name. */
export function locate(roots: Roots, path: string): [holder: object, key: string] {
  const [root = '', ...keys] = path.split('.')
  const key = keys.pop() ?? ''
  const member = (holder: unknown, name: string): unknown => Reflect.get(Object(holder), name)
  return [Object(keys.reduce(member, roots[root]?.())) as object, key]
}

/** The paths that these features need, and that this Vitest lacks. */
export function probe(roots: Roots, features: readonly Feature[]): string[] {
  return features.flatMap((feature) => {
    const { patches = [], calls = [], reads = {} }: Targets = TARGETS[feature]
    return [...patches, ...calls, ...Object.keys(reads)].filter((path) => {
      const [holder, key] = locate(roots, path)
      return !(key in holder && (reads[path] ?? isFunction)(Reflect.get(holder, key)))
    })
  })
}

/** Says why a feature is off, as the end of a sentence. */
export function describeMissing(paths: readonly string[]): string {
  return `the insides of Vitest are not as the harness knows them: it lacks ${paths.join(', ')}`
}
