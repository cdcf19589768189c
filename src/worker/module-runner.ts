import { fileURLToPath } from 'node:url'
import { Patches } from '../support/patches.js'
import { slashed } from '../support/source.js'
import { currentFile, worker } from './worker.js'

// All that this package knows of Vite's module runner is in this file.

interface ModuleNode {
  readonly id: string
  readonly file: string
  readonly promise?: unknown
  readonly meta?: { readonly externalize?: string; readonly type?: string }
}

/** One import, of a module that may have run already. */
export interface ModuleRequest {
  readonly id: string
  readonly file: string
  /** Set when Vitest itself asks for a module that it runs anew for each file. */
  readonly role: 'setup' | 'test' | undefined
  readonly isPackage: boolean
  readonly isEvaluated: boolean
  readonly isDynamic: boolean
}

/** Wraps every import but those of Node's modules and of Vitest. Answers false if there is no runner. */
export function aroundImports(
  wrap: (request: ModuleRequest, proceed: () => Promise<unknown>) => Promise<unknown>,
): boolean {
  const mocker = Reflect.get(globalThis, '__vitest_mocker__') as
    { moduleRunner?: object } | undefined
  const runner = mocker?.moduleRunner
  if (!runner || !('cachedRequest' in runner)) return false
  new Patches().around(runner, 'cachedRequest', (proceed, ...args: never[]) => {
    const [, node, importers = [], metadata] = args as unknown as [
      string,
      ModuleNode,
      string[]?,
      { isDynamicImport?: boolean }?,
    ]
    const { externalize, type } = node.meta ?? {}
    const file = externalize?.startsWith('file:')
      ? slashed(fileURLToPath(externalize))
      : (externalize ?? node.file)
    if (type === 'builtin' || /^@?vitest(\/|$)|\/node_modules\/vitest\//.test(file))
      return proceed(...args)
    const request = {
      id: node.id,
      file,
      role: importers.length === 0 ? roleOf(file) : undefined,
      isPackage: externalize !== undefined,
      isEvaluated: node.promise !== undefined,
      isDynamic: importers.length === 0 || Boolean(metadata?.isDynamicImport),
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
