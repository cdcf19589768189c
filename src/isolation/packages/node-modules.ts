import Module, { createRequire } from 'node:module'
import { pathToFileURL } from 'node:url'
import { isModuleNamespaceObject } from 'node:util/types'
import { MessageChannel, type MessagePort } from 'node:worker_threads'
import { OWN_FILES } from '../../internals/own-files.js'
import { Patches } from '../../support/patches.js'
import { now, real } from '../../support/real-time.js'
import { slashed } from '../../support/source.js'
import { orNothing } from '../../support/values.js'
import { initialize, messagesOn, withNewUrl, type Import } from './import-hook.js'
import { packageOf } from './manifests.js'

// What Node has loaded itself. Vite's runner knows only the first file of each package, and no `require`.

// Taken now, since a test may replace them.
const [activeResources, setImmediate] = [
  process.getActiveResourcesInfo.bind(process),
  real('setImmediate'),
]
const { cache } = createRequire(import.meta.url)

export const requiredFiles = (): string[] => Object.keys(cache)

/** Whether a file is the project's, and was first required by one that passes the test, directly or not. */
export function isRequiredBy(path: string, test: (file: string) => boolean): boolean {
  const passes = (module: NodeJS.Module | null | undefined): boolean =>
    Boolean(module) && (test(slashed(module?.filename ?? '')) || passes(module?.parent))
  // An addon cannot be loaded twice.
  return !/node_modules|\.node$/.test(path) && passes(cache[path]?.parent)
}

/** Removes from Node's cache the project files that these modules first required. */
export function forgetRequiredBy(files: ReadonlySet<string>): void {
  const paths = requiredFiles().filter((path) => isRequiredBy(path, (file) => files.has(file)))
  for (const path of paths) Reflect.deleteProperty(cache, path)
}

/** The file that a module would get from `require`, if there is one. */
export function resolveRequired(request: string, parent: unknown): string | undefined {
  type Resolve = (request: string, parent: unknown) => string
  return orNothing(() => (Reflect.get(Module, '_resolveFilename') as Resolve)(request, parent))
}

/** How long a package's load waits for the files that it has begun to read. */
const MAX_LATE_MS = 200

const countReads = (): number =>
  activeResources().filter((type) => /^(FSReq|CloseReq|FileHandle)/.test(type)).length

/**
 * A package may set globals after an `import()` that it does not await, as vitest-canvas-mock does. Those belong to
 * its load too. Node does not tell of that import, but reads files for it.
 */
export async function withLateImports<T>(load: () => Promise<T>): Promise<T> {
  const before = countReads()
  const exports = await load()
  const deadline = now() + MAX_LATE_MS
  do await new Promise((next) => setImmediate(next))
  while (countReads() > before && now() < deadline)
  return exports
}

const folderOf = (path: string): string => packageOf(slashed(path))

/**
 * An import of CommonJS puts empty modules in the cache, to be loaded later. If `require` has resolved the
 * same path before, it takes such a module for one in a circle. With no parent it takes no such short cut.
 */
function loadBeforeRequire(isNeeded: () => boolean): void {
  new Patches().around(
    Module,
    '_load',
    (load, request: string, parent: unknown, ...rest: unknown[]) => {
      const path = parent && isNeeded() ? resolveRequired(request, parent) : undefined
      if (path && cache[path]?.loaded === false) load(path)
      return load(request, parent, ...rest)
    },
  )
}

/** The packages that Node has loaded, by their folders. */
export class NodePackages {
  #port: MessagePort | undefined
  #imports: Import[] = []

  constructor() {
    // Now, since a patch that was made during a file would end with the file.
    loadBeforeRequire(() => this.#port !== undefined)
  }

  /** Follows ES imports from now on. It slows them a little, so it is off until it is needed. */
  watch(): MessagePort {
    if (this.#port) return this.#port
    const { port1, port2: port } = new MessageChannel()
    const registerHooks: unknown = Reflect.get(Module, 'registerHooks')
    if (typeof registerHooks === 'function') {
      initialize({ port })
      type Context = Parameters<typeof withNewUrl>[1]
      const resolve = (
        name: string,
        context: Context,
        next: (...all: unknown[]) => { url: string },
      ) => withNewUrl(next(name, context), context)
      registerHooks({ resolve })
    } else {
      const hook = pathToFileURL(`${OWN_FILES}isolation/packages/import-hook.js`)
      Module.register(hook, { data: { port }, transferList: [port] })
    }
    return (this.#port = port1)
  }

  /** Each import or `require` that has been seen. A package whose files have been required imports itself. */
  imports(): Import[] {
    if (this.#port) this.#imports.push(...messagesOn<Import>(this.#port))
    const required = Object.entries(cache).flatMap(([path, module]) =>
      [path, ...(module?.children ?? []).map(({ filename }) => filename)].map((child): Import => [
        folderOf(path),
        folderOf(child ?? path),
      ]),
    )
    return [...this.#imports, ...required]
  }

  /** The packages that Node could not load again, each with the reason. */
  obstacles(): Map<string, string> {
    const found = new Map<string, string>()
    for (const [path, module] of Object.entries(cache)) {
      if (path.endsWith('.node')) found.set(folderOf(path), 'has a native addon')
      else if (isModuleNamespaceObject(module?.exports))
        found.set(folderOf(path), 'is an ES module that was loaded with `require`')
    }
    return found
  }

  /** Has Node evaluate these packages again when they are next asked for. */
  forget(folders: ReadonlySet<string>): void {
    if (folders.size === 0) return
    const port = this.watch()
    for (const folder of folders) port.postMessage(folder)
    this.#imports = this.#imports.filter((pair) => !pair.some((folder) => folders.has(folder)))
    for (const path of requiredFiles())
      if (folders.has(folderOf(path))) Reflect.deleteProperty(cache, path)
    // Or else a module that stays would keep each old copy in memory.
    for (const module of Object.values(cache))
      if (module) module.children = module.children?.filter(({ filename }) => filename in cache)
  }
}
