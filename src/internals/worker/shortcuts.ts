import vm from 'node:vm'
import { getOrCreate } from '../../support/collections.js'
import type { ModuleNode, RequestArguments } from './module-runner.js'
import { patch, ROOTS } from './patch.js'

// Vitest evaluates a module once in a worker, so it keeps nothing for a second time. These keep the steps
// whose outcome cannot differ. Each module's body still runs for each file. In two rounds of 40 files on 1,200
// modules, a run took 16% longer without the first, 5% without the second and 11% without the third.

interface Runner {
  readonly evaluatedModules: { getModuleByUrl?(url: string): ModuleNode | undefined }
}

/** Makes it cheaper to evaluate modules again. It lies beneath any patch that is made after it. */
export function takeShortcuts(hasNoMocks: () => boolean): void {
  skipKnownAnswers(hasNoMocks)
  keepImportMeta()
  keepCompiledCode()
}

/**
 * For each import Vite asks Vitest for the module's code and then for its mock, through two dozen
 * promises. Only a mock could change those answers, so while there is none the questions are left out.
 */
function skipKnownAnswers(hasNoMocks: () => boolean): void {
  const { evaluatedModules } = (ROOTS.mocker() as { moduleRunner: Runner }).moduleRunner
  const isPlain = (node: ModuleNode | undefined): node is ModuleNode =>
    node?.meta !== undefined && !('mockedModule' in node.meta) && hasNoMocks()
  patch('mocker.moduleRunner.cachedModule', (proceed, url: string, importer: unknown) => {
    const node = evaluatedModules.getModuleByUrl?.(url)
    return isPlain(node) && !url.includes('_vitest_original') ? node : proceed(url, importer)
  })
  patch('mocker.moduleRunner.cachedRequest', (proceed, ...args: unknown[]) => {
    const [url, node, importers, metadata] = args as RequestArguments
    if (!isPlain(node)) return proceed(...args)
    return node.evaluated && node.promise
      ? node.promise
      : proceed(url, node, importers, metadata, true)
  })
}

/** Each evaluation gets a copy, since a module may write to its `import.meta`. */
function keepImportMeta(): void {
  const metas = new Map<string, unknown>()
  patch('mocker.moduleRunner.options.createImportMeta', (proceed, path: string) => {
    const meta = getOrCreate(metas, path, () => proceed(path))
    return meta instanceof Promise ? proceed(path) : { ...(meta as object) }
  })
}

/**
 * Vitest compiles a module into a script whose value is a function, and calls that. The script is kept with
 * the module's code, so an edit replaces both. The function is not: V8 would soon find it hot, and spend
 * up to a second on optimising a module with many imports. A tagged template gets the same array of
 * strings as before, as it would from V8's own cache of compiled code.
 */
function keepCompiledCode(): void {
  const compiled = new WeakMap<object, vm.Script>()
  patch('mocker.moduleRunner.evaluator.runInlinedModule', (proceed, ...args: unknown[]) => {
    const [, code, { meta }] = args as [context: object, code: string, node: ModuleNode]
    if (meta?.code !== code) return proceed(...args)
    const compile = vm.runInThisContext
    // Vitest compiles at once, and the module's body must find the real function.
    const restore = (): boolean => Reflect.set(vm, 'runInThisContext', compile)
    const once: typeof compile = (source, options) => {
      restore()
      const script = getOrCreate(compiled, meta, () => new vm.Script(source, options))
      return script.runInThisContext() as unknown
    }
    Reflect.set(vm, 'runInThisContext', once)
    try {
      return proceed(...args)
    } finally {
      if (vm.runInThisContext === once) restore()
    }
  })
}
