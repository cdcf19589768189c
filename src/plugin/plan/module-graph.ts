import { readFileSync } from 'node:fs'
import { isBuiltin } from 'node:module'
import { dirname, isAbsolute } from 'node:path'
import { parseAst, type TestProject } from 'vitest/node'
import { resolveImport, transform } from '../../internals/main/vite.js'
import { isOwnFile, OWN_FILES } from '../../internals/own-files.js'
import { getOrCreate, withAll } from '../../support/collections.js'
import { orNothing } from '../../support/values.js'
import { scan, type Node, type Scan } from './scan.js'

/** One source file of the project. */
export interface Module {
  readonly path: string
  readonly source: string
  /** Missing if it has nothing to do with contexts, or could not be parsed. */
  scan: Scan | undefined
  /** The project's modules that it imports, by specifier. */
  readonly imports: Map<string, Module>
  readonly importers: Module[]
  importsHarness: boolean
  /** Whether it imports by a path that is computed, so that the plan cannot know all that it needs. */
  hasComputedImport: boolean
}

const CODE = /\.([cm]?[jt]sx?|vue|svelte|astro|mdx)$/

/** An import, in the text of any of those files. One that is only quoted counts too, which at worst costs time. */
const IMPORT = /\b(?:from|import)\s*\(?\s*(['"`])([^'"`\n{]+)\1/g
const COMPUTED_IMPORT = /\bimport\s*(\((?!\s*(['"`])[^'"`{]*\2\s*[,)])|\.meta\.glob\b)/
const COMMENT = /^\s*(\/\/.*|\/\*[^]*?\*\/)/gm
const OF_TYPES =
  /^\s*(import|export)\s+(type\s+(\{[^}]*\}|\w+)|\{(\s*type\s[^,}]+,?)+\s*\})\s*from\b/gm

type Scans = Map<string, Pick<Module, 'source' | 'scan'>>

/** The latest scan of each file, since a rerun in watch mode finds most of them unchanged. */
const scans = new WeakMap<TestProject, Scans>()

/** The modules that some files reach, found through Vite's resolver and without running any. */
export class ModuleGraph {
  readonly modules = new Map<string, Module>()
  readonly #project: TestProject
  readonly #scans: Scans
  readonly #resolved = new Map<string, Promise<string | undefined>>()
  readonly #followed = new Set<Module>()

  constructor(project: TestProject) {
    this.#project = project
    this.#scans = scans.get(project) ?? (new Map() as Scans)
    if (project.vitest.config.watch) scans.set(project, this.#scans)
  }

  /** Parses these files. Of the modules that they import, it only reads the text. */
  async loadFirst(paths: readonly string[]): Promise<void> {
    for (const module of paths.map((path) => this.#moduleAt(path))) {
      await this.#parse(module)
      await this.#follow(module)
    }
  }

  /** Finds all that the first files reach. No worker has started yet, so it parses only what leads to a context. */
  async loadRest(): Promise<void> {
    // A Map's iterator also visits what is added on the way.
    for (const module of this.modules.values()) await this.#follow(module)
    const hasContexts = ({ source, importsHarness }: Module): boolean =>
      importsHarness || source.includes('defineContext')
    for (const module of reaching(this.modules.values(), hasContexts).keys())
      await this.#parse(module)
  }

  /** The file that Vite takes a path for, which may lack its extension. */
  async fileAt(path: string): Promise<string> {
    return (CODE.test(path) ? undefined : await this.#resolve(path, path)) ?? path
  }

  #moduleAt(path: string): Module {
    return getOrCreate(this.modules, path, () => ({
      path,
      source: textOf(path),
      scan: undefined,
      imports: new Map(),
      importers: [],
      importsHarness: false,
      hasComputedImport: false,
    }))
  }

  async #follow(module: Module): Promise<void> {
    if (this.#followed.has(module)) return
    this.#followed.add(module)
    module.hasComputedImport = COMPUTED_IMPORT.test(module.source)
    await this.#link(module, specifiersIn(module.source))
  }

  async #link(module: Module, specifiers: Iterable<string>): Promise<void> {
    for (const specifier of specifiers) {
      if (module.imports.has(specifier)) continue
      const path = await this.#resolve(specifier, module.path)
      if (specifier === 'context-harness/vitest' || path?.startsWith(`${OWN_FILES}vitest/`)) {
        module.importsHarness = true
      }
      if (!path || !isProjectCode(path)) continue
      const imported = this.#moduleAt(path)
      module.imports.set(specifier, imported)
      imported.importers.push(module)
    }
  }

  async #parse(module: Module): Promise<void> {
    module.scan ??= await this.#scan(module).catch(() => undefined)
    this.#scans.set(module.path, { source: module.source, scan: module.scan })
    // Vite's plugins may have written the imports in other words.
    await this.#link(module, module.scan?.specifiers ?? [])
  }

  async #scan(module: Module): Promise<Scan> {
    const parse = (code: string, lang: string): Scan =>
      scan((parseAst as (code: string, options: object) => unknown)(code, { lang }) as Node, code)
    const earlier = this.#scans.get(module.path)
    if (earlier?.scan && earlier.source === module.source) return earlier.scan
    const [, letter, x] = /\.[cm]?([jt])s(x?)$/.exec(module.path) ?? []
    try {
      if (letter) return parse(module.source, letter === 't' ? `ts${x}` : 'jsx')
    } catch {
      // Before Vite 8 the parser knows no TypeScript. Vite's plugins can turn it into JavaScript.
    }
    return parse((await transform(this.#project, module.path, module.source)).code, 'js')
  }

  #resolve(specifier: string, importer: string): Promise<string | undefined> | undefined {
    if (isBuiltin(specifier)) return undefined
    // An import that does not resolve fails its file when that runs, with Vitest's own message.
    return getOrCreate(this.#resolved, `${dirname(importer)}\0${specifier}`, async () => {
      const id = await resolveImport(this.#project, specifier, importer)
      return id && !/[?&](raw|url)\b/.test(id) ? id.split('?')[0] : undefined
    })
  }
}

function specifiersIn(source: string): string[] {
  const code = source.replace(COMMENT, '').replace(OF_TYPES, '')
  return Array.from(code.matchAll(IMPORT), ([, , path = '']) => path)
}

/** A file that cannot be read fails when it runs, with Vitest's own message. */
const textOf = (path: string): string => orNothing(() => readFileSync(path, 'utf8')) ?? ''

export function isProjectCode(path: string): boolean {
  const isInstalled = path.includes('/node_modules/') || isOwnFile(path)
  return isAbsolute(path) && CODE.test(path) && !isInstalled
}

/** These modules, and all that they import, directly or not. */
export function importedBy(modules: readonly Module[]): Set<Module> {
  return withAll(modules, ({ imports }) => imports.values())
}

/** For each module that passes the test or reaches one that does: the nearest such module. */
export function reaching(
  modules: Iterable<Module>,
  test: (module: Module) => boolean,
): Map<Module, Module> {
  const found = new Map([...modules].filter(test).map((module) => [module, module]))
  for (const [module, target] of found) {
    for (const importer of module.importers) if (!found.has(importer)) found.set(importer, target)
  }
  return found
}
