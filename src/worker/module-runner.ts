import { fileURLToPath } from 'node:url'
import { Patches } from '../support/patches.js'
import { slashed } from '../support/source.js'
import { isOwnFile } from './own-files.js'
import { currentFile, worker } from './worker.js'

// All that this package knows of Vite's module runner and of Vitest's mocker is in this file.

interface Meta {
  readonly code?: string
  readonly externalize?: string
  readonly type?: string
}

interface ModuleNode {
  readonly id: string
  readonly file: string
  imports: Set<string>
  promise?: unknown
  exports?: unknown
  evaluated: boolean
  mockedExports?: unknown
  /** Its code. A mock writes over this with an entry that has `mockedModule`. */
  meta?: Meta | undefined
  map?: unknown
}

interface Mocker {
  readonly moduleRunner?: Runner
  getDependencyMock(id: string): unknown
  getDependencyMockByUrl(url: string): unknown
  reset(): void
}

interface Runner {
  readonly evaluatedModules: { readonly idToModuleMap: Map<string, ModuleNode> }
  readonly vitestOptions: { readonly transport: object }
}

/** Where a module is to be found. A mock may be registered under either name. */
export interface ModuleName {
  readonly id: string
  readonly url: string
  readonly file: string
  /** Whether Node loads it. */
  readonly isPackage: boolean
}

/** One import, of a module that may have run already. */
export interface ModuleRequest extends ModuleName {
  /** The id of the module that asks. */
  readonly importer: string | undefined
  /** Set when Vitest itself asks for a module that it runs anew for each file. */
  readonly role: 'setup' | 'test' | undefined
  readonly isBuiltin: boolean
  readonly isEvaluated: boolean
  readonly isDynamic: boolean
  /** Whether a mock will answer in its place. */
  readonly isMocked: boolean
}

const mocker = (): Mocker => Object(Reflect.get(globalThis, '__vitest_mocker__')) as Mocker
const nodes = (): Map<string, ModuleNode> =>
  (mocker().moduleRunner as Runner).evaluatedModules.idToModuleMap
const isVitests = (file: string): boolean => /^@?vitest(\/|$)|\/node_modules\/vitest\//.test(file)

/** The real code of each module, which outlasts its evaluations and its mocks. */
const codes = new WeakMap<ModuleNode, { readonly meta: Meta | undefined; readonly file: string }>()

function nameOf(node: ModuleNode, url: string): ModuleName {
  const { id, meta } = node
  let code = codes.get(node)
  if (code?.meta !== meta && meta && !('mockedModule' in meta)) {
    const { externalize: path = node.file } = meta
    codes.set(
      node,
      (code = { meta, file: path.startsWith('file:') ? slashed(fileURLToPath(path)) : path }),
    )
  }
  return {
    id,
    url,
    file: code?.file ?? node.file,
    isPackage: code?.meta?.externalize !== undefined,
  }
}

/** Wraps every import but those of Vitest. Answers false if there is no runner. */
export function aroundImports(
  wrap: (request: ModuleRequest, proceed: () => Promise<unknown>) => Promise<unknown>,
): boolean {
  const runner = mocker().moduleRunner
  if (!runner || !('cachedRequest' in runner)) return false
  new Patches().around(runner, 'cachedRequest', (proceed, ...args: never[]) => {
    const [url, node, importers = [], metadata, wantsReal] = args as unknown as [
      string,
      ModuleNode,
      string[]?,
      { isDynamicImport?: boolean }?,
      boolean?,
    ]
    const name = nameOf(node, url)
    if (name.isPackage && isVitests(name.file)) return proceed(...args)
    const request: ModuleRequest = {
      id: name.id,
      url,
      file: name.file,
      isPackage: name.isPackage,
      importer: importers.at(-1),
      role: importers.length === 0 ? roleOf(name.file) : undefined,
      isBuiltin: node.meta?.type === 'builtin',
      isEvaluated: node.promise !== undefined,
      isDynamic: importers.length === 0 || Boolean(metadata?.isDynamicImport),
      isMocked: !wantsReal && isMocked(name),
    }
    return wrap(request, () => proceed(...args) as Promise<unknown>)
  })
  return true
}

function roleOf(path: string): ModuleRequest['role'] {
  const file = currentFile()
  if (!file || file.collectDuration !== undefined) return undefined
  if (path === file.filepath) return 'test'
  return worker().config.setupFiles.includes(path) ? 'setup' : undefined
}

export function isMocked({ id, url }: ModuleName): boolean {
  const own = mocker()
  return Boolean(own.getDependencyMock?.(id) ?? own.getDependencyMockByUrl?.(url))
}

/** Calls `listener` for each `vi.mock` and its like. Vitest finds the importer in their stack, so they cannot be wrapped. */
export function onMock(listener: () => void): void {
  for (const name of ['queueMock', 'queueUnmock'])
    new Patches().around(mocker(), name, (proceed, ...args) => (listener(), proceed(...args)))
}

/** Calls `listener` with the exports that `{ spy: true }` is about to spy on. */
export function beforeSpying(listener: (exports: unknown) => void): void {
  new Patches().around(mocker(), 'mockObject', (proceed, ...args: unknown[]) => {
    if (args.includes('autospy')) listener(args[0])
    return proceed(...args)
  })
}

/** The mocks that have been asked for, and are not registered yet. */
const pendingMocks = (): unknown => Reflect.get(mocker().constructor, 'pendingIds')

/** Whether the insides that the rest of this file relies on are there. */
export function canReload(): boolean {
  const own = mocker()
  const runner = own.moduleRunner as Partial<Runner> | undefined
  const all = runner?.evaluatedModules?.idToModuleMap
  const [node] = all instanceof Map ? all.values() : []
  const methods = [
    'getDependencyMock',
    'getDependencyMockByUrl',
    'reset',
    'queueMock',
    'mockObject',
  ]
  return (
    node?.imports instanceof Set &&
    ['promise', 'exports', 'evaluated', 'meta'].every((field) => field in node) &&
    methods.every((name) => name in own) &&
    Array.isArray(pendingMocks()) &&
    'fetchModule' in Object(runner?.vitestOptions?.transport)
  )
}

/** The modules that have run so far, with the ids of their imports. */
export function evaluatedModules(): (ModuleName & { readonly imports: readonly string[] })[] {
  return [...nodes().values()]
    .filter(({ promise }) => promise)
    .map((node) => ({ ...nameOf(node, node.id), imports: [...node.imports] }))
}

/** One run of a module's body, which can be set aside and put back. */
export interface Evaluation {
  readonly promise: unknown
  readonly exports: unknown
  readonly imports: readonly string[]
}

export function evaluationOf(id: string): Evaluation | undefined {
  const { promise, exports, imports = [] } = nodes().get(id) ?? {}
  return promise ? { promise, exports, imports: [...imports] } : undefined
}

/** Has a module answer with an earlier evaluation, or else run again when it is next imported. */
export function setEvaluation(id: string, evaluation: Evaluation | undefined): void {
  const node = nodes().get(id)
  if (!node) return
  node.promise = evaluation?.promise
  node.exports = evaluation?.exports
  node.evaluated = evaluation !== undefined
  node.imports = new Set(evaluation?.imports)
}

/** Ends a file's mocks. Of the modules that Vite runs, only those that have an evaluation here stay. */
export function keepOnly(evaluations: (id: string) => Evaluation | undefined): void {
  mocker().reset()
  ;(pendingMocks() as unknown[]).length = 0
  for (const [id, node] of nodes()) {
    const isMock = id.startsWith('mock:')
    if (isMock) node.meta = node.mockedExports = undefined
    else if (node.meta && 'mockedModule' in node.meta) node.meta = codes.get(node)?.meta
    if (!node.meta?.externalize) setEvaluation(id, evaluations(id))
  }
}

/** Has the code of these files or ids fetched anew. Call it only for what has no evaluation. */
export function forgetCode(paths: ReadonlySet<string>): void {
  for (const node of nodes().values()) {
    if (!paths.has(node.file) && !paths.has(node.id)) continue
    node.meta = node.map = undefined
    codes.delete(node)
  }
}

/**
 * Vitest 5 gives a worker a list of all transformed code once, and answers imports from that for good.
 * A fetch with no importer goes past the list. Returns the set of URLs that must.
 */
export function bypassCodeList(): Set<string> {
  const urls = new Set<string>()
  const { transport } = (mocker().moduleRunner as Runner).vitestOptions
  new Patches().around(
    transport,
    'fetchModule',
    (proceed, url: string, importer: unknown, options: unknown) =>
      proceed(
        url,
        urls.has(url.replace(/[?&]_vitest_original$/, '')) ? undefined : importer,
        options,
      ),
  )
  return urls
}

/** Whether a module could not be found or transformed, as against having thrown. */
export function isFromVite(error: unknown): boolean {
  const chain = new Set([error])
  for (const each of chain) {
    const { code, cause, ...rest } = Object(each) as Error & { code?: string }
    if (code === 'ERR_MODULE_NOT_FOUND' || '__vitest_rollup_error__' in rest) return true
    chain.add(cause)
  }
  return false
}

export function hasModuleRunner(): boolean {
  return mocker().moduleRunner?.evaluatedModules?.idToModuleMap instanceof Map
}

/** Whether this text is in the code of a module that Vite has served from outside `node_modules`. */
export function isInProjectCode(text: string): boolean {
  for (const node of nodes().values()) {
    const { code } = (node.meta?.code ? node.meta : codes.get(node)?.meta) ?? {}
    if (!code || node.file.includes('/node_modules/') || isOwnFile(node.file)) continue
    if (code.includes(text)) return true
  }
  return false
}
