import type { ContextCache } from '../../core/cache/context-cache.js'
import { lineageOf, type Definition } from '../../core/definition/definition.js'
import type { RunningContext } from '../../core/state/running-context.js'
import { changesOfFile, keyOf, settingsOf } from '../../isolation/journal/circumstances.js'
import { ModuleRecord } from '../../isolation/journal/module-record.js'
import { lifeCycle } from '../../isolation/life-cycle.js'
import { relativePath } from '../../support/source.js'
import type { Renewal } from './renewal.js'

// A start may read anything that the file has set up or changed by then. So one definition can have several
// contexts, each for the files that would have started it alike. A variant tells those contexts apart.

const OWN = 'of one file '

/** Whether a variant's contexts may serve other files than the one that has started them. */
export const isForAllFiles = (variant: string): boolean => !variant.startsWith(OWN)

/** The variants for a definition and its parents, and why they are not the common ones. */
export interface Choice {
  variantOf(this: void, definition: Definition): string
  readonly detail: string | undefined
}

/** What the choice needs of a worker's cache. */
interface WorkerCache {
  readonly cache: ContextCache
  readonly renewal: Renewal | undefined
  readonly started: ReadonlySet<string>
  lookForChanges(definition: Definition): void
}

/** Chooses the variants for one file. */
export class Variants {
  /** The variant of the contexts that close with the file. */
  readonly own: string
  readonly #worker: WorkerCache
  /** By key, the variants that the file has got. */
  readonly #met = new Map<string, string>()

  constructor(worker: WorkerCache, position: number) {
    this.#worker = worker
    this.own = `${OWN}${position}:`
  }

  get isEmpty(): boolean {
    return this.#met.size === 0
  }

  /** A file keeps the warm context that it has met, whatever its tests do later. */
  choose(definition: Definition): Choice {
    const variants = new Map<string, string>()
    const isWarm = (level: Definition): RunningContext | undefined => {
      const met = this.#met.get(level.key)
      return met === undefined ? undefined : this.#worker.cache.peek(level, met)
    }
    if (!lineageOf(definition).every(isWarm)) this.#worker.lookForChanges(definition)
    let [variant, detail] = ['', undefined as string | undefined]
    for (const level of lineageOf(definition)) {
      const met = this.#met.get(level.key)
      if (isWarm(level) || met === this.own) variant = met as string
      else if (variant !== this.own) {
        const reason = this.#reasonForOwn(level, level.parent && isWarm(level.parent))
        const helpers = reason || variant ? undefined : this.#helpersOf(level)
        variant = reason ? this.own : (helpers?.variant ?? variant)
        detail = reason ?? helpers?.detail ?? detail
      }
      variants.set(level.key, variant)
    }
    return { variantOf: ({ key }) => variants.get(key) ?? '', detail }
  }

  remember(definition: Definition, { variantOf }: Choice): void {
    for (const level of lineageOf(definition)) this.#met.set(level.key, variantOf(level))
  }

  /** Why a start in this file could go otherwise than in any other, if it could. */
  #reasonForOwn(level: Definition, usedParent: RunningContext | undefined): string | undefined {
    if (!level.keepWarm) return 'it has `keepWarm: false`'
    const { journal, handover } = lifeCycle
    const needs = handover?.reloader.needsOf(level)
    const stubs = changesOfFile(journal).filter(({ target }) => {
      // A spy on one of the project's modules is out of reach of a parent that does not import it.
      const home = target && handover?.check.homeOf(target)
      return !(home instanceof ModuleRecord) || !needs || needs.has(home)
    })
    if (stubs.length > 0)
      return `the file has its own stubs of ${stubs.map(({ key }) => String(key)).join(', ')}`
    const changed = handover?.reloader.changedAmong(needs)
    if (changed) return `the file has changed ${relativePath(changed.name.file)}`
    const hasChangedParent = usedParent?.lineage.some((each) =>
      this.#worker.renewal?.hasChanged(each),
    )
    return hasChangedParent ? 'the file has changed a bean of its parent' : undefined
  }

  /** The files that import the same stubbing helpers share a context. */
  #helpersOf(level: Definition): { variant: string; detail: string | undefined } | undefined {
    const { journal, handover } = lifeCycle
    const all = settingsOf(journal).filter(({ module }) => module)
    const needs = all.length > 0 ? handover?.reloader.needsOf(level) : undefined
    const settings = all.filter(({ module }) => !needs?.has(module as ModuleRecord))
    if (settings.length === 0) return undefined
    const names = new Set(settings.map(({ module }) => relativePath(module?.name.file ?? '')))
    // If every file imports these modules, their stubs cause no extra start.
    const isExtra = this.#worker.started.has(level.key)
    return {
      variant: `with ${keyOf(settings)}:`,
      detail: isExtra ? `the file has the stubs of ${[...names].sort().join(', ')}` : undefined,
    }
  }
}
