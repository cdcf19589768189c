import { pathOf } from '../../support/source.js'
import { isOwnFile } from '../own-files.js'
import { patch, ROOTS } from './patch.js'
import { currentFile, recordedDependencies, workerConfig } from './state.js'

// Vite's module runner, and Vitest's mocker which owns it.

export type FileRole = 'setup' | 'test'

interface Meta {
  readonly code?: string
  readonly externalize?: string
  readonly type?: string
}

export interface ModuleNode {
  readonly id: string
  readonly file: string
  imports: Set<string>
  readonly importers: Set<string>
  promise?: unknown
  exports?: unknown
  evaluated: boolean
  mockedExports?: unknown
  /** The module's code. A mock overwrites this with an entry that has `mockedModule`. */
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
}

/** Where a module is to be found. A mock may be registered under its id or its URL. */
export interface ModuleName {
  readonly id: string
  readonly url: string
  readonly file: string
  /** Whether Node loads the module, in place of Vite. */
  readonly isPackage: boolean
}

/** One run of a module's body, which can be set aside and put back. */
export interface Evaluation {
  readonly promise: unknown
  readonly exports: unknown
  readonly imports: readonly string[]
}

/** One import, of a module that may have run already. */
export interface ModuleRequest {
  readonly name: ModuleName
  /** The id of the importing module. */
  readonly importer: string | undefined
  /** Set when Vitest itself imports a setup file or the test file. */
  readonly role: FileRole | undefined
  readonly isBuiltin: boolean
  readonly isDynamic: boolean
  /** Whether a mock will answer in the module's place. */
  readonly isMocked: boolean
  isEvaluated(): boolean
  evaluation(): Evaluation | undefined
}

const mocker = (): Mocker => Object(ROOTS.mocker()) as Mocker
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
    code = { meta, file: pathOf(path) }
    codes.set(node, code)
  }
  const isPackage = code?.meta?.externalize !== undefined
  return { id, url, file: code?.file ?? node.file, isPackage }
}

function evaluationOf({ promise, exports, imports }: Partial<ModuleNode>): Evaluation | undefined {
  return promise ? { promise, exports, imports: [...(imports ?? [])] } : undefined
}

export type RequestArguments = [
  url: string,
  node: ModuleNode,
  importers?: string[],
  metadata?: { isDynamicImport?: boolean },
  ignoresMock?: boolean,
]

/** Wraps every import but those of Vitest's own modules. */
export function aroundImports(
  wrap: (request: ModuleRequest, proceed: () => Promise<unknown>) => Promise<unknown>,
  hasNoMocks: () => boolean,
): void {
  patch('mocker.moduleRunner.cachedRequest', (proceed, ...args: unknown[]) => {
    const [url, node, importers = [], metadata, ignoresMock] = args as RequestArguments
    const name = nameOf(node, url)
    if (name.isPackage && isVitests(name.file)) return proceed(...args)
    const request: ModuleRequest = {
      name,
      importer: importers.at(-1),
      role: importers.length === 0 ? roleOf(name.file) : undefined,
      isBuiltin: node.meta?.type === 'builtin',
      isDynamic: importers.length === 0 || Boolean(metadata?.isDynamicImport),
      isMocked: !ignoresMock && !hasNoMocks() && hasMock(name),
      isEvaluated: () => node.promise !== undefined,
      evaluation: () => evaluationOf(node),
    }
    return wrap(request, () => proceed(...args) as Promise<unknown>)
  })
}

/** One run of a module's body. */
export interface ModuleBody {
  readonly id: string
  readonly code: string
  readonly exports: object
  /** Evaluates an expression among the module's variables. */
  evaluate(this: void, expression: string): unknown
}

/** It is added to each module's code. A direct `eval` is the only quick way to read a module's variables. */
const EPILOGUE = '\n;__vite_ssr_import__.ended?.((__vite_text__) => eval(__vite_text__))'

/** Reports the end of each module's body, before any other code can run. */
export function onBodyEnd(listener: (body: ModuleBody) => void): void {
  patch('mocker.moduleRunner.evaluator.runInlinedModule', (proceed, ...args: unknown[]) => {
    const [context, code, { id }] = args as [Record<string, object>, string, ModuleNode]
    const ended = (evaluate: ModuleBody['evaluate']): void =>
      listener({ id, code, exports: context.__vite_ssr_exports__ ?? {}, evaluate })
    // Each evaluation has its own function for imports, which the module's source cannot name.
    Object.assign(context.__vite_ssr_import__ ?? {}, { ended })
    return proceed(context, code + EPILOGUE, ...args.slice(2))
  })
}

function roleOf(path: string): FileRole | undefined {
  const file = currentFile()
  if (!file || file.collectDuration !== undefined) return undefined
  if (path === file.filepath) return 'test'
  return workerConfig().setupFiles.includes(path) ? 'setup' : undefined
}

/** Whether the running file has mocked this module. */
export function hasMock({ id, url }: ModuleName): boolean {
  const own = mocker()
  return Boolean(own.getDependencyMock?.(id) ?? own.getDependencyMockByUrl?.(url))
}

/** Whether this is the module that holds a mock's exports. */
export const isMockModule = ({ id }: Pick<ModuleName, 'id'>): boolean => id.startsWith('mock:')

/** Reports each `vi.mock` and its like. They cannot be wrapped, since Vitest reads their stack. */
export function onMock(listener: () => void): void {
  for (const path of ['mocker.queueMock', 'mocker.queueUnmock'] as const)
    patch(path, (proceed, ...args) => (listener(), proceed(...args)))
}

/** The modules that have run so far. */
export function evaluatedModules(): [ModuleName, Evaluation][] {
  return [...nodes().values()].flatMap((node) => {
    const evaluation = evaluationOf(node)
    return evaluation ? [[nameOf(node, node.id), evaluation]] : []
  })
}

/** Has a module answer with an earlier evaluation, or else run again when it is next imported. */
export function setEvaluation(id: string, evaluation: Evaluation | undefined): void {
  const node = nodes().get(id)
  if (!node) return
  const isNew = node.promise !== evaluation?.promise
  node.promise = evaluation?.promise
  node.exports = evaluation?.exports
  node.evaluated = evaluation !== undefined
  if (isNew || node.imports.size !== (evaluation?.imports.length ?? 0))
    node.imports = new Set(evaluation?.imports)
}

/** Ends a file's mocks, and sets the evaluation of every module that Vite runs. */
export function resetModules(evaluations: (id: string) => Evaluation | undefined): void {
  // For `recordDependencies`, Vitest 5 follows the imports after this has dropped them.
  const dependencies = recordedDependencies()
  for (const id of dependencies ?? [])
    for (const imported of nodes().get(id)?.imports ?? []) dependencies?.add(imported)
  mocker().reset()
  // These mocks have been asked for, and are not registered yet.
  ;(Reflect.get(mocker().constructor, 'pendingIds') as unknown[]).length = 0
  for (const [id, node] of nodes()) {
    if (isMockModule({ id })) node.meta = node.mockedExports = undefined
    else if (node.meta && 'mockedModule' in node.meta) node.meta = codes.get(node)?.meta
    if (!node.meta?.externalize) setEvaluation(id, evaluations(id))
    // Vite 7 looks for a circle among the importers, and would find one that only an earlier file has closed.
    for (const importer of node.importers)
      if (!evaluations(importer)) node.importers.delete(importer)
  }
}

/** Has the code of these files or ids fetched anew. Call it only for modules with no evaluation. */
export function forgetCode(paths: ReadonlySet<string>): void {
  for (const node of nodes().values()) {
    if (!paths.has(node.file) && !paths.has(node.id)) continue
    node.meta = node.map = undefined
    codes.delete(node)
  }
}

/**
 * Vitest 5 keeps a list of all transformed code and the path of each mock for a worker's life, since its
 * own workers end with the run. Returns a function that is given the edited URLs after each run.
 */
export function bypassCaches(): (urls: readonly string[]) => void {
  const edited = new Set<string>()
  let runs = 0
  // A fetch with no importer skips the list.
  patch(
    'mocker.moduleRunner.vitestOptions.transport.fetchModule',
    (proceed, url: string, importer: unknown, options: unknown) => {
      const isEdited = edited.has(url.replace(/[?&]_vitest_original$/, ''))
      return proceed(url, isEdited ? undefined : importer, options)
    },
  )
  // The importer is part of the cache's key, and Vite ignores its query.
  patch('mocker.options.resolveId', (proceed, id: string, importer?: string) =>
    proceed(
      id,
      runs > 0 && importer && !importer.includes('?') ? `${importer}?run=${runs}` : importer,
    ),
  )
  return (urls) => {
    runs++
    for (const url of urls) edited.add(url)
  }
}

export function hasModuleRunner(): boolean {
  return mocker().moduleRunner?.evaluatedModules?.idToModuleMap instanceof Map
}

/** The code of each module that Vite has served from outside `node_modules`. */
export function* projectModuleCodes(): Generator<string> {
  for (const node of hasModuleRunner() ? nodes().values() : []) {
    const { code } = (node.meta?.code ? node.meta : codes.get(node)?.meta) ?? {}
    if (code && !node.file.includes('/node_modules/') && !isOwnFile(node.file)) yield code
  }
}

/** Strips a function's source of spaces, and of the numbered names that Vite gives to imports. */
export const withoutImportNames = (code: string): string => code.replaceAll(/__vi\w+__|\s/g, '')

/** What a module's source calls one of its variables. Undefined for one that Vite, Vitest or Istanbul has added. */
export function nameInSource(variable: string): string | undefined {
  if (/^__vi\w*default__$/.test(variable)) return 'default'
  return /^__vi|^(require|arguments|cov_[a-z\d]{6,})$/.test(variable) ? undefined : variable
}
