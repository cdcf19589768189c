import { statSync } from 'node:fs'
import type { TestProject, Vitest } from 'vitest/node'
import { getOrCreate } from '../../support/collections.js'
import { outsideUrlOf } from './vite.js'

type Environment = TestProject['vite']['environments'][string]
type Request = readonly [environment: Environment, url: string]

/** Vite's environment for each of Vitest's own. A custom one is known once a worker asks for a module. */
const ENVIRONMENTS = new Map([
  ['node', 'ssr'],
  ['edge-runtime', 'ssr'],
  ['jsdom', 'client'],
  ['happy-dom', 'client'],
])
/** Node loads most packages itself, and a test may mock an asset that no plugin could transform. */
const PROJECT_CODE = /^\/(?!@id\/|(.*\/)?node_modules\/)[^?]*\.([cm]?[jt]sx?|vue|svelte)$/

/** Whether Vitest keeps transformed modules between runs. The option has left `experimental` in version 5. */
const cachesModules = ({ config }: TestProject): boolean =>
  [config, config.experimental].some((each) => Reflect.get(each, 'fsModuleCache') === true)

/** The `transform` time that Vitest 4 prints. Vitest 5 has no such total, and advises its cache itself. */
export const transformTimeOf = ({ state }: Vitest): number =>
  (Reflect.get(state, 'transformTime') as number | undefined) ?? 0

/**
 * A worker asks for one module at a time, so it and Vite take turns to wait. This has Vite transform the
 * files that are to run, and all that they import statically, before a worker asks. In two rounds of 40 files on
 * 1,200 modules, a run took 8% longer without it.
 */
export class TransformsAhead {
  #modules = 0
  readonly #project: TestProject
  /** The next is the last, which gives the order of a worker's own requests. */
  readonly #wanted: Request[] = []
  readonly #begun = new Map<Environment, Set<string>>()
  /** By URL, each file with its version at the transform. Undefined once a worker has asked for it. */
  readonly #early = new Map<
    string,
    { readonly path: string; readonly version: string } | undefined
  >()
  #isWorking = false
  #isStopped: boolean

  constructor(project: TestProject) {
    this.#project = project
    this.#isStopped =
      cachesModules(project) || project.config.experimental.viteModuleRunner === false
  }

  /** Adds files that are to run in a test environment, behind all others. */
  expect(testEnvironment: string, paths: readonly string[]): void {
    const environment = this.#project.vite.environments[ENVIRONMENTS.get(testEnvironment) ?? '']
    if (!environment) return
    const { root } = environment.config
    const urlOf = (path: string): string =>
      path.startsWith(`${root}/`) ? path.slice(root.length) : outsideUrlOf(path)
    this.#wanted.unshift(...paths.map((path): Request => [environment, urlOf(path)]).reverse())
    void this.#work()
  }

  /** A worker is about to ask Vite for a module. */
  asked(url: string, viteEnvironment: string): void {
    const { environments } = this.#project.vite
    const early = this.#early.get(url)
    this.#early.set(url, undefined)
    // A setup file or a test may have written the file, which Vite would otherwise have read only now.
    if (early && early.version !== versionOf(early.path))
      for (const { moduleGraph } of Object.values(environments))
        moduleGraph.onFileChange(early.path)
    const environment = environments[viteEnvironment]
    if (environment) this.#wanted.push([environment, url])
    void this.#work()
  }

  /** Returns how many modules were transformed. */
  stop(): number {
    this.#isStopped = true
    return this.#modules
  }

  async #work(): Promise<void> {
    if (this.#isWorking) return
    this.#isWorking = true
    for (let next; !this.#isStopped && (next = this.#wanted.pop());) {
      // The worker that asks for the module gets the same error, and reports it.
      await this.#transform(next).catch(() => {})
    }
    this.#isWorking = false
  }

  async #transform([environment, url]: Request): Promise<void> {
    const begun = getOrCreate(this.#begun, environment, () => new Set<string>())
    if (!PROJECT_CODE.test(url) || begun.has(url)) return
    begun.add(url)
    const { file: path } = await environment.moduleGraph.ensureEntryFromUrl(url)
    if (path && !this.#early.has(url)) this.#early.set(url, { path, version: versionOf(path) })
    const { deps = [] } = (await environment.transformRequest(url)) ?? {}
    this.#modules++
    for (const each of deps.toReversed()) this.#wanted.push([environment, each])
  }
}

function versionOf(path: string): string {
  const { ctimeMs, size } = statSync(path, { throwIfNoEntry: false }) ?? {}
  return `${ctimeMs} ${size}`
}
