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
import { INSTRUCTIONS, SETUP_FILE, type Instructions } from '../worker/instructions.js'
import type { ContextHarnessOptions } from './options.js'
import { OWN_FILES } from './plan/module-graph.js'
import { planProject, type PlannedFile } from './plan/plan.js'
import { isPooled } from './plan/pooled.js'
import { shardOf } from './plan/shard.js'
import { drainOf } from './run/drain.js'
import { obstacleIn, route } from './run/pool.js'
import { replayed } from './run/replay.js'
import { ContextReporter } from './run/reporter.js'
import type { Order } from './run/schedule.js'

/** By config, since Vitest keeps its instance and makes a new config when it restarts. */
const harnesses = processGlobal('plugin', () => new WeakMap<object, Harness>())

/** The plugin's part in one Vitest, however many configs name it. */
export class Harness {
  readonly reporter: ContextReporter
  readonly #vitest: Vitest
  /** The projects that it serves, with their `isolate` globs. */
  readonly #projects = new Map<TestProject, string[]>()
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
      this.#projects.set(project, [
        ...(this.#projects.get(project) ?? []),
        ...(options.isolate ?? []),
      ])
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
    for (const [project, isolate] of this.#projects) {
      const own = specs.filter((spec) => spec.project === project && isPooled(spec))
      if (own.length === 0 || !this.#canSchedule(project)) continue
      for (const file of await planProject(project, own, isolate)) planned.set(file.spec, file)
    }
    return planned
  }

  #canSchedule(project: TestProject): boolean {
    const obstacle = obstacleIn(project)
    if (!obstacle) return true
    const isolated = project.config.isolate ? 'Vitest isolates every file' : undefined
    const instructions: Instructions = { managed: false, runBegan: Date.now(), isolated }
    project.provide(INSTRUCTIONS as never, instructions as never)
    if (!this.#noticed.has(obstacle)) {
      this.#vitest.logger.warn(
        `context-harness: the plugin leaves scheduling and isolation to Vitest, because ${obstacle}. ` +
          'Tests stay correct, but files share contexts only with `isolate: false`.',
      )
    }
    this.#noticed.add(obstacle)
    return false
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
    let order: Order = hasOwnOrder ? 'as-given' : 'by-context'
    if (replay) order = 'as-given-on-one-worker'
    const files = specs.flatMap((spec) => planned.get(spec) ?? [])
    for (const own of groupBy(files, ({ spec }) => spec.project.name).values()) {
      const { project } = (own[0] as PlannedFile).spec
      this.reporter.afterRun(route(project, own, drainOf(project, own, order, runBegan)))
    }
    return specs
  }
}
