import type { Observer } from '../cache/entry.js'
import { now, real } from '../context/deadline.js'
import type { Level } from '../context/level.js'
import type { Recipe } from '../context/recipe.js'
import type { Fact, Instructions, StartFact } from './facts.js'
import { leaksOf, watchingResources } from './leaks.js'
import { fingerprint, nearestOf, studyBindings } from './likeness.js'

/** A new context is compared with this many of the latest. */
const COMPARED = 50
const SLOWEST_BEANS = 5

export const clock = (): number => real('performance').timeOrigin + now()

/** Writes down what the cache does, and what each context is needed for, for the plugin. */
export class Recorder implements Observer {
  /** Where facts go. Nothing is recorded without the plugin. */
  events: Fact[] | undefined
  #plan: Instructions | undefined
  readonly #ids = new Map<string, string>()
  readonly #taken = new Set<string>()
  readonly #bindings = new WeakMap<Level, string>()
  readonly #recent: Recipe[] = []
  /** The plugin's names for each context. An unknown one keeps it open. */
  readonly #names = new WeakMap<Level, Set<string | undefined>>()
  readonly #finished = new Set<string | undefined>()

  follow(plan: Instructions | undefined): void {
    this.#plan = plan
    for (const name of plan?.finished ?? []) this.#finished.add(name)
  }

  async starting(
    recipe: Recipe,
    after: StartFact['after'],
    start: () => Promise<Level>,
  ): Promise<Level> {
    if (!this.events) return start()
    const at = clock()
    let level: Level | undefined
    try {
      return (level = await watchingResources(start))
    } finally {
      const ms = clock() - at
      const isNew = !this.#ids.has(recipe.key)
      const bindings = level ? studyBindings(level) : ''
      if (level) this.#bindings.set(level, bindings)
      const slowest = [...(level?.beans ?? [])].sort((a, b) => b.ms - a.ms).slice(0, SLOWEST_BEANS)
      this.events.push({
        type: 'start',
        context: this.#idOf(recipe, bindings),
        parent: recipe.parent && this.#ids.get(recipe.parent.key),
        name: recipe.name,
        source: recipe.source,
        at,
        ms,
        after,
        failed: level === undefined,
        slowestBeans: slowest.map((bean) => ({ name: bean.slot.name, ms: Math.max(bean.ms, 0) })),
        nearest: isNew ? nearestOf(recipe, this.#recent) : undefined,
      })
      if (isNew && this.#recent.push(recipe) > COMPARED) this.#recent.shift()
    }
  }

  reused(recipe: Recipe, level: Level): void {
    if (!this.events) return
    const bindings = this.#bindings.get(level) ?? ''
    const context = this.#idOf(recipe, bindings)
    const alias = recipe.source === level.recipe.source ? context : fingerprint(recipe, bindings)
    this.events.push({ type: 'hit', context, alias })
  }

  /** Ties a context to the names by which the plugin knows the running file's contexts. */
  used(level: Level): void {
    const { uses = [], ancestors = [] } = this.#plan ?? {}
    for (const each of level.lineage) {
      const names = each === level ? uses : ancestors
      const known = this.#names.get(each) ?? new Set()
      for (const name of names.length > 0 ? names : [undefined]) known.add(name)
      this.#names.set(each, known)
    }
  }

  isUnneeded(level: Level): boolean {
    const names = this.#names.get(level)
    return names !== undefined && [...names].every((name) => this.#finished.has(name))
  }

  async closed(level: Level): Promise<void> {
    const context = this.#ids.get(level.recipe.key)
    if (!context) return
    const leaks = await leaksOf(level)
    this.events?.push({ type: 'close', context, leaks })
  }

  #idOf(recipe: Recipe, bindings: string): string {
    let id = this.#ids.get(recipe.key)
    if (id) return id
    // Definitions that one helper makes can look the same and yet differ.
    for (id = fingerprint(recipe, bindings); this.#taken.has(id);) id += '+'
    this.#taken.add(id)
    this.#ids.set(recipe.key, id)
    return id
  }
}
