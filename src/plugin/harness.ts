import { resolve } from 'node:path'
import type { TestProject, TestSequencer, TestSpecification, Vitest } from 'vitest/node'
import { isPooled, obstacleIn, route } from '../internals/main/pool.js'
import { unlistTestContext } from '../internals/main/static-tests.js'
import { TransformsAhead } from '../internals/main/transforms.js'
import { probeMain, wrapSequencer } from '../internals/main/vitest.js'
import { OWN_FILES, SETUP_FILE } from '../internals/own-files.js'
import { CHANNEL, type Instructions } from '../internals/protocol.js'
import { reason, type Reason } from '../internals/reasons.js'
import { describeMissing } from '../internals/targets.js'
import { processGlobal } from '../support/globals.js'
import { getOrCreate, groupBy } from '../support/collections.js'
import type { ContextHarnessOptions } from './options.js'
import { planProject, type PlannedFile } from './plan/plan.js'
import { shardOf } from './plan/shard.js'
import { checkReloadedPackages } from './reloaded-packages.js'
import { DatabaseCopies } from './run/database-copies.js'
import { drainOf, inTurns } from './run/drain.js'
import { IdleWorkers } from './run/idle-workers.js'
import { RecheckCosts } from './run/recheck-costs.js'
import { filesToReplay, inOrder } from './run/replay.js'
import { ContextReporter } from './run/reporter.js'
import { Retirements } from './run/retirements.js'
import { StartCosts } from './run/start-costs.js'
import type { Run } from './run/run.js'

/** What a project's configs ask for, less what has had to be turned off. */
interface Settings {
  readonly isolate: string[]
  readonly reloadPackages: string[]
  readonly reload: ContextHarnessOptions['reload']
  /** How near to the project the config is that has set `reload`. The nearest wins. */
  readonly nearness: number
  /** False if any of its configs says so. */
  readonly recheck: boolean
  /** Why every file must be isolated, if it must. */
  isolateAll?: Reason
}

/** How a replay, or `verify`, has one run differ from what the configs ask for. Neither rechecks. */
export interface Steering {
  /** The files to run, in this order and on one worker. Without these, all run as usual. */
  readonly files: readonly string[] | undefined
  /** More options for the plugin. Without these, Vitest runs the files itself. */
  readonly options: ContextHarnessOptions | undefined
  readonly instructions?: Partial<Instructions>
  /** For `verify`, which gets no summary and no report: leaves out the files that it cannot compare. */
  filter?(specs: readonly TestSpecification[]): TestSpecification[]
}

/** By config, since Vitest keeps its instance and makes a new config when it restarts. */
const harnesses = processGlobal('plugin', () => new WeakMap<object, Harness>())

/** The plugin's part in one Vitest, however many configs name it. */
export class Harness {
  readonly reporter: ContextReporter
  readonly #vitest: Vitest
  /** The projects that it serves, with what their configs ask for. */
  readonly #projects = new Map<TestProject, Settings>()
  /** Why the plugin cannot schedule any project on this Vitest, if it cannot. */
  readonly #obstacle: string | undefined
  readonly #copies: DatabaseCopies
  #idleWorkers: IdleWorkers | undefined
  #steering: Steering | undefined
  /** Each notice says why files cannot share workers. */
  readonly #noticed = new Set<string>()
  /** What `shard` planned, for the `sort` that follows it. */
  #planned: Map<TestSpecification, PlannedFile> | undefined

  private constructor(vitest: Vitest) {
    this.#vitest = vitest
    this.reporter = new ContextReporter(vitest)
    this.#copies = new DatabaseCopies(vitest, () => this.#idleWorkers?.dismiss(() => true))
    const missing = probeMain(vitest)
    this.#obstacle = missing.length > 0 ? describeMissing(missing) : undefined
    if (!this.#obstacle) unlistTestContext(vitest)
  }

  /** `connect` is called once, for the first to ask. */
  static of(vitest: Vitest, connect: (harness: Harness) => void): Harness {
    return getOrCreate(harnesses, vitest.config, () => {
      const harness = new Harness(vitest)
      connect(harness)
      return harness
    })
  }

  /** Serves the projects whose names begin with `prefix`, or just one project, for a config in `root`. */
  serve(
    whom: TestProject | { prefix: string },
    options: ContextHarnessOptions,
    root: string,
  ): void {
    const isList = 'prefix' in whom
    const projects = isList
      ? this.#vitest.projects.filter(({ name }) => name.startsWith(whom.prefix))
      : [whom]
    const nearness = isList ? whom.prefix.length : Infinity
    const roots = [root, ...this.#vitest.projects.map(({ config }) => config.root)]
    checkReloadedPackages(options.reloadPackages ?? [], roots)
    const { outputs } = this.reporter
    outputs.summary &&= options.summary ?? true
    for (const format of ['json', 'html'] as const) {
      const path = options.report?.[format]
      if (path) outputs.files.set(resolve(root, path), format)
    }
    for (const project of projects.filter(({ config }) => !config.browser.enabled)) {
      const known = this.#projects.get(project)
      const isolate = [...(known?.isolate ?? []), ...(options.isolate ?? [])]
      const reloadPackages = [...(known?.reloadPackages ?? []), ...(options.reloadPackages ?? [])]
      const wins = !known?.reload || (options.reload && nearness > known.nearness)
      const mode = wins ? { reload: options.reload, nearness } : known
      const recheck = known?.recheck !== false && options.recheck !== false
      this.#projects.set(project, { ...mode, isolate, reloadPackages, recheck })
      if (this.#obstacle) this.#leaveToVitest(project, this.#obstacle)
      else if (this.#vitest.config.watch) this.#idleWorkers ??= new IdleWorkers(this.#vitest)
      // Under jsdom, Vite serves only allowed folders, and a linked or hoisted install may be in none.
      project.vite.config.server.fs.allow.push(OWN_FILES)
      project.config.setupFiles = [
        ...new Set([OWN_FILES + SETUP_FILE, ...project.config.setupFiles]),
      ]
    }
  }

  /** Whether any config names the plugin. */
  get isConfigured(): boolean {
    return this.#projects.size > 0
  }

  /** Why some project's files cannot share workers, if they cannot. */
  get obstacle(): string | undefined {
    return [...this.#noticed][0]
  }

  steer(steering: Steering): void {
    this.#steering = steering
  }

  /** A root config's plugin arrives with the global setup, so this waits until the files are sorted. */
  #obey(steering: Steering, sorted: TestSpecification[]): TestSpecification[] {
    const { options, files } = steering
    const served = [...this.#projects.keys()]
    const { root } = this.#vitest.config
    if (options) {
      const whom = served.length > 0 ? served : [{ prefix: '' }]
      for (const each of whom) this.serve(each, { ...options, recheck: false }, root)
    } else for (const project of served) this.#leaveToVitest(project)
    if (steering.filter) {
      this.reporter.outputs.summary = false
      this.reporter.outputs.files.clear()
    }
    const specs = steering.filter?.(sorted) ?? sorted
    return files ? inOrder(files, specs, root) : specs
  }

  /** Makes a sequencer plan the run as it sorts it. Returns the way to undo that. */
  wrap(sequencer: TestSequencer, name: string): () => void {
    if (this.#obstacle) return () => {}
    return wrapSequencer(sequencer, name, {
      sorted: (specs, hasOwnOrder) => this.#route(specs, hasOwnOrder),
      shard: (specs) => this.#shard(specs),
    })
  }

  async #plan(specs: readonly TestSpecification[]): Promise<Map<TestSpecification, PlannedFile>> {
    const planned = new Map<TestSpecification, PlannedFile>()
    for (const [project, settings] of this.#projects) {
      const own = specs.filter((spec) => spec.project === project && isPooled(spec))
      const obstacle = own.length > 0 && obstacleIn(project)
      if (obstacle) this.#leaveToVitest(project, obstacle)
      if (own.length === 0 || obstacle) continue
      if (project.config.experimental.viteModuleRunner === false)
        this.#isolateAll(settings, "only Vite's module runner can give each file new modules")
      for (const file of await planProject(
        project,
        own,
        settings.isolate,
        settings.reload === 'every-file',
      ))
        planned.set(file.spec, file)
    }
    return planned
  }

  #leaveToVitest(project: TestProject, obstacle?: string): void {
    const isolated = project.config.isolate ? reason('left-to-vitest') : undefined
    const instructions: Instructions = { managed: false, runBegan: Date.now(), isolated }
    project.provide(CHANNEL as never, instructions as never)
    if (!obstacle) return
    this.#notice(
      `the plugin leaves scheduling and isolation to Vitest, because ${obstacle}. ` +
        'Tests stay correct, but files share contexts only with `isolate: false`.',
    )
  }

  #isolateAll(settings: Settings, why: string): void {
    settings.isolateAll = reason('no-reloading', why)
    this.#notice(`every file is isolated, because ${why}.`)
  }

  #notice(text: string): void {
    if (!this.#noticed.has(text)) this.#vitest.logger.warn(`context-harness: ${text}`)
    this.#noticed.add(text)
  }

  async #shard(specs: TestSpecification[]): Promise<TestSpecification[]> {
    const { root, shard: { index = 1, count = 1 } = {} } = this.#vitest.config
    const planned = (this.#planned = await this.#plan(specs))
    return shardOf(specs, planned, root, index, count)
  }

  async #route(sorted: TestSpecification[], hasOwnOrder: boolean): Promise<TestSpecification[]> {
    const runBegan = Date.now()
    const replay = filesToReplay()
    const steering = this.#steering ?? (replay && { files: replay, options: {} })
    const { watch } = this.#vitest.config
    const specs = steering ? this.#obey(steering, sorted) : sorted
    const isInOrder = steering?.files !== undefined
    if (steering && !steering.options) return specs
    const planned = this.#planned ?? (await this.#plan(specs))
    this.#planned = undefined
    const order = hasOwnOrder || isInOrder ? 'as-given' : 'by-context'
    const files = specs.flatMap((spec) => planned.get(spec) ?? [])
    for (const own of groupBy(files, ({ spec }) => spec.project.name).values()) {
      const { project } = (own[0] as PlannedFile).spec
      const run = this.#runOf(project, runBegan)
      const maxSlots = isInOrder ? 1 : (run.idleWorkers?.maxSlotsFor(project, own) ?? Infinity)
      const recalled = own.map((file) => run.rechecks?.recall(file) ?? file)
      // A worker may be warm already in watch mode, and one that waits keeps its place from other projects.
      const mayWait = order === 'by-context' && !watch && own.length === specs.length
      const costs = mayWait ? StartCosts.of(recalled) : undefined
      const drain = drainOf(run, recalled, { order, maxSlots, costs })
      this.reporter.afterRun(
        route(
          project,
          own.map(({ spec }) => spec),
          drain,
        ),
      )
    }
    return order === 'by-context' ? inTurns(specs, files) : specs
  }

  #runOf(project: TestProject, began: number): Run {
    const settings = this.#projects.get(project) as Settings
    const transforms = new TransformsAhead(project)
    this.reporter.afterRun(() => this.reporter.countTransforms(transforms.stop()))
    return {
      project,
      began,
      transforms,
      instructions: {
        reloadPackages: settings.reloadPackages.length > 0 ? settings.reloadPackages : undefined,
        ...this.#steering?.instructions,
      },
      rechecks: settings.recheck ? new RecheckCosts() : undefined,
      retirements: new Retirements(),
      copies: this.#copies,
      isolateAll: () => settings.isolateAll,
      turnOff: ({ paths }) => this.#isolateAll(settings, describeMissing(paths)),
      // The lines that a kept module runs as it loads would be missing from a rerun's coverage.
      idleWorkers: this.#vitest.config.coverage.enabled ? undefined : this.#idleWorkers,
    }
  }
}
