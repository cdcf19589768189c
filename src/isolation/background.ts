import { createHook, type HookCallbacks } from 'node:async_hooks'
import { currentScope } from '../core/state/scope.js'
import { ambient, directChanges } from './journal/entry.js'
import type { Journal } from './journal/journal.js'
import type { ContextOwner } from './journal/owners.js'
import { isInPlace, putOn, takeOff } from './journal/stubs.js'
import type { Change } from './tables/baseline.js'

/**
 * A warm context's timers and sockets go on between files, and while a file runs that has not asked for it.
 * They may need a global or a stub that no file must see. So those are put in place for each of their callbacks.
 */
export class Background {
  readonly #journal: Journal
  readonly #isKeptTimer: () => boolean
  /** The open contexts that have anything to put in place. */
  readonly #contexts = new Set<ContextOwner>()
  /** By the id of a callback that is running, the way to take it all away again. */
  readonly #lifts = new Map<number, () => void>()
  readonly #hook = createHook({
    before: (id) => this.#before(id),
    after: (id) => this.#after(id),
  } satisfies HookCallbacks)

  /** `isKeptTimer` tells whether the running callback is of a kept module that the file has not imported. */
  constructor(journal: Journal, isKeptTimer: () => boolean) {
    this.#journal = journal
    this.#isKeptTimer = isKeptTimer
  }

  /** Call it while the journal still knows the file's contexts. `setUp` is what the file had set up for them. */
  endFile(setUp: readonly Change[]): void {
    for (const owner of this.#journal.entered) {
      owner.surroundings = setUp
      if (this.#changesFor(owner).length + this.#journal.stubs.of(owner).length > 0)
        this.#contexts.add(owner)
    }
    for (const owner of this.#contexts) if (owner.context.closing) this.#contexts.delete(owner)
    if (this.#contexts.size > 0) this.#hook.enable()
  }

  /** An enabled hook slows every promise down, so it is off once the file has all the contexts. */
  update(): void {
    if (this.#away.length > 0) return
    this.#hook.disable()
    for (const id of [...this.#lifts.keys()].reverse()) this.#after(id)
  }

  get #away(): ContextOwner[] {
    const { entered } = this.#journal
    return [...this.#contexts].filter((each) => !entered.has(each) && !each.context.closing)
  }

  #changesFor({ surroundings, entries }: ContextOwner): Change[] {
    return this.#journal.isPutBack ? [...surroundings, ...ambient(directChanges(entries))] : []
  }

  #before(id: number): void {
    const context = currentScope()?.context
    if (!context && !this.#isKeptTimer()) return
    // While a context pauses or closes, the journal sees to all this.
    if (this.#journal.owners.lasting?.kind === 'context') return
    const owners = this.#away.filter((each) => context?.isWithin(each.context) ?? true)
    if (owners.length === 0) return
    const uncover = this.#journal.baseline.cover(owners.flatMap((each) => this.#changesFor(each)))
    const running = owners.filter((each) => each.context.state !== 'paused')
    const stubs = running
      .flatMap((each) => this.#journal.stubs.of(each))
      .filter((each) => !isInPlace(each))
    putOn(stubs)
    this.#lifts.set(id, () => (takeOff(stubs), uncover()))
  }

  #after(id: number): void {
    this.#lifts.get(id)?.()
    this.#lifts.delete(id)
  }
}
