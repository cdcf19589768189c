import { resolve } from 'node:path'
import {
  BaseSequencer,
  type TestProject,
  type TestSequencer,
  type TestSpecification,
  type Vitest,
} from 'vitest/node'
import { processGlobal } from '../support/globals.js'
import { groupBy } from '../support/group-by.js'
import { Patches } from '../support/patches.js'
import { INSTRUCTIONS, type Instructions, type Reload } from '../worker/instructions.js'
import { OWN_FILES, SETUP_FILE } from '../worker/own-files.js'
import type { ContextHarnessOptions } from './options.js'
import { planProject, type PlannedFile } from './plan/plan.js'
import { isPooled } from './plan/pooled.js'
import { shardOf } from './plan/shard.js'
import { drainOf } from './run/drain.js'
import { obstacleIn, route } from './run/pool.js'
import { replayed } from './run/replay.js'
import { ContextReporter } from './run/reporter.js'
import { Reserve } from './run/reserve.js'
import type { Run } from './run/shift.js'

/** By config, since Vitest keeps its instance and makes a new config when it restarts. */
const harnesses = processGlobal('plugin', () => new WeakMap<object, Harness>())

/** The plugin's part in one Vitest, however many configs name it. */
export class Harness {
  readonly reporter: ContextReporter
  readonly #vitest: Vitest
  /** The projects that it serves, with what their configs ask for. */
  readonly #projects = new Map<TestProject, { isolate: string[]; reload: Reload | undefined }>()
  #reserve: Reserve | undefined
  readonly #noticed = new Set<string>()
  /** What `shard` planned, for the `sort` that follows it. */
  #planned: Map<TestSpecification, PlannedFile> | undefined

  private constructor(vitest: Vitest) {
    this.#vitest = vitest
    this.reporter = new ContextReporter(vitest)
  }

  /** `connect` is called once, for the first to ask. */
  static of(vitest: Vitest, connect: (harness: Harness) => void): Harness {
    let harness = harnesses.get(vitest.config)
    if (!harness) {
      harnesses.set(vitest.config, (harness = new Harness(vitest)))
      connect(harness)
    }
    return harness
  }

  serve(projects: readonly TestProject[], options: ContextHarnessOptions, root: string): void {
    const { outputs } = this.reporter
    outputs.summary &&= options.summary ?? true
    for (const format of ['json', 'html'] as const) {
      const path = options.report?.[format]
      if (path) outputs.files.set(resolve(root, path), format)
    }
    for (const project of projects.filter(({ config }) => !config.browser.enabled)) {
      const known = this.#projects.get(project)
      const isolate = [...(known?.isolate ?? []), ...(options.isolate ?? [])]
      // A project's own config is heard first, and has the say.
      const reload = known?.reload ?? options.reload
      this.#projects.set(project, { isolate, reload })
      if (reload && this.#vitest.config.watch) this.#reserve ??= new Reserve(this.#vitest)
      // Under jsdom, Vite serves only allowed folders, and a linked or hoisted install may be in none.
      project.vite.config.server.fs.allow.push(OWN_FILES)
      project.config.setupFiles = [
        ...new Set([OWN_FILES + SETUP_FILE, ...project.config.setupFiles]),
      ]
    }
  }

  /** Makes a sequencer plan the run as it sorts it. Returns the way to undo that. */
  wrap(sequencer: TestSequencer, name: string): () => void {
    const base = BaseSequencer.prototype
    const hasOwnOrder = sequencer.sort !== base.sort && name !== 'RandomSequencer'
    const hasOwnShards = sequencer.shard !== base.shard
    const { sort } = sequencer
    const patches = new Patches()
    const sortAndRoute = (sorted: TestSpecification[]) => this.#route(sorted, hasOwnOrder)
    const cut = (specs: TestSpecification[]) => this.#shard(specs)
    patches.replace(
      sequencer,
      'sort',
      async function (this: TestSequencer, specs: TestSpecification[]) {
        return sortAndRoute(await sort.call(this, specs))
      },
    )
    if (!hasOwnShards) patches.replace(sequencer, 'shard', cut)
    return () => patches.revert()
  }

  async #plan(specs: readonly TestSpecification[]): Promise<Map<TestSpecification, PlannedFile>> {
    const planned = new Map<TestSpecification, PlannedFile>()
    for (const [project, settings] of this.#projects) {
      const own = specs.filter((spec) => spec.project === project && isPooled(spec))
      if (own.length === 0 || !this.#canSchedule(project)) continue
      if (settings.reload && project.config.experimental.viteModuleRunner === false)
        this.#giveUpReloading(project, "that needs Vite's module runner")
      for (const file of await planProject(project, own, settings.isolate, settings.reload))
        planned.set(file.spec, file)
    }
    return planned
  }

  #canSchedule(project: TestProject): boolean {
    const obstacle = obstacleIn(project)
    if (!obstacle) return true
    const isolated = project.config.isolate ? 'Vitest isolates every file' : undefined
    const instructions: Instructions = { managed: false, runBegan: Date.now(), isolated }
    project.provide(INSTRUCTIONS as never, instructions as never)
    this.#notice(
      `the plugin leaves scheduling and isolation to Vitest, because ${obstacle}. ` +
        'Tests stay correct, but files share contexts only with `isolate: false`.',
    )
    return false
  }

  #giveUpReloading(project: TestProject, why: string): void {
    Object.assign(this.#projects.get(project) ?? {}, { reload: undefined })
    this.#notice(`\`reload\` is off, because ${why}. Files are isolated as they are without it.`)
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
    const replay = replayed(this.#vitest.config.root, sorted)
    const specs = replay ?? sorted
    const planned = this.#planned ?? (await this.#plan(specs))
    this.#planned = undefined
    const order = hasOwnOrder || replay ? 'as-given' : 'by-context'
    const files = specs.flatMap((spec) => planned.get(spec) ?? [])
    for (const own of groupBy(files, ({ spec }) => spec.project.name).values()) {
      const { project } = (own[0] as PlannedFile).spec
      const run = this.#runOf(project, runBegan)
      const seats = replay ? 1 : (run.reserve?.seatsFor(project, own) ?? Infinity)
      this.reporter.afterRun(route(project, own, drainOf(run, own, order, seats)))
    }
    return specs
  }

  #runOf(project: TestProject, began: number): Run {
    const { config, version } = this.#vitest
    return {
      project,
      began,
      reload: () => this.#projects.get(project)?.reload,
      giveUpReloading: () =>
        this.#giveUpReloading(
          project,
          `the insides of Vitest ${version} are not as the plugin knows them`,
        ),
      // The lines that a kept module runs as it loads would be missing from a rerun's coverage.
      reserve: config.coverage.enabled ? undefined : this.#reserve,
    }
  }
}
