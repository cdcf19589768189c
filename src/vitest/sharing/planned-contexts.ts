import type { RunningContext } from '../../core/state/running-context.js'
import type { Instructions } from '../../internals/protocol.js'
import { getOrCreate } from '../../support/collections.js'

/** Ties a worker's contexts to the plugin's plan, which tells which of them later files still need. */
export class PlannedContexts {
  #plan: Instructions | undefined
  /** The plugin's names for each context. A context with an unknown name is never closed early. */
  readonly #names = new WeakMap<RunningContext, Set<string | undefined>>()
  readonly #finished = new Set<string | undefined>()

  beginFile(plan: Instructions | undefined): void {
    if (plan?.runBegan !== this.#plan?.runBegan) this.#finished.clear()
    this.#plan = plan
    for (const name of plan?.finished ?? []) this.#finished.add(name)
  }

  /** The running file has got a context. */
  noteUse(context: RunningContext): void {
    const { uses = [], ancestors = [] } = this.#plan ?? {}
    for (const each of context.lineage) {
      const names = each === context ? uses : ancestors
      const known = getOrCreate(this.#names, each, () => new Set())
      for (const name of names.length > 0 ? names : [undefined]) known.add(name)
    }
  }

  /** False if a file's plan names the contexts that the file uses, and this is none of them. */
  mayBeUsed(context: RunningContext, plan: Instructions | undefined): boolean {
    const { uses, ancestors = [] } = plan ?? {}
    const names = [...(this.#names.get(context) ?? [undefined])]
    if (!uses || uses.length === 0) return !uses
    return names.some(
      (name) => name === undefined || uses.includes(name) || ancestors.includes(name),
    )
  }

  isUnneeded(context: RunningContext): boolean {
    const names = this.#names.get(context)
    return names !== undefined && [...names].every((name) => this.#finished.has(name))
  }
}
