import { collectingSuite } from '../../internals/worker/state.js'
import { Baseline, type Change, type Table } from '../tables/baseline.js'
import { variables } from '../tables/variables.js'
import { directChanges, type Entry } from './entry.js'
import type { ModuleRecord } from './module-record.js'
import { FILE, Owners } from './owners.js'
import type { ContextOwner, LastingOwner, Owner, Phase } from './owners.js'
import { isInPlace, putOn, Stubs, takeOff, type Place, type Stub } from './stubs.js'

/** An entry that is in force for the running file. */
export interface Line {
  readonly entry: Entry
  readonly owner: Owner
  /** When the running file made the entry, or had it done again. */
  readonly phase: Phase
}

const undone = (changes: readonly Change[]): Change[] =>
  changes.map((change) => ({ ...change, value: change.before })).reverse()

/**
 * All that has been done to a worker, and by whom. The owner decides what becomes of a change. A file's ends
 * with the file. A module's is done again for each file that imports the module, and a context's for each
 * file that uses the context. The worker's own stays.
 *
 * Every worker journals stubs and variables. A shared worker watches many more tables.
 */
export class Journal {
  readonly owners = new Owners()
  readonly baseline = new Baseline([variables])
  readonly stubs = new Stubs()
  readonly #lines = new Map<Entry, Line>()
  /** The contexts that the running file has used. */
  readonly #entered = new Set<ContextOwner>()
  #isPutBack = false

  /** From now on each file begins with the baseline, which has these tables too. */
  putBackFromNow(tables: readonly Table[]): void {
    this.baseline.watch(tables)
    this.#isPutBack = true
    this.owners.phase = 'between-files'
  }

  /** The running file's entries, in their order. */
  get lines(): Line[] {
    return [...this.#lines.values()]
  }

  get isPutBack(): boolean {
    return this.#isPutBack
  }

  get entered(): ReadonlySet<ContextOwner> {
    return this.#entered
  }

  has(entry: Entry): boolean {
    return this.#lines.has(entry)
  }

  /** Compares the tables with the last comparison, and gives each difference to its owner. Null rules out a module. */
  collectChanges(
    module: ModuleRecord | null = this.owners.loadingModule ?? null,
    tables?: readonly Table[],
  ): Change[] {
    const changes = this.baseline.collect(tables)
    if (changes.length === 0) return changes
    // While Node loads a package for one test, that test may go on changing the page.
    const isModules = ({ table }: Change): boolean =>
      Boolean(module && (!module.name.isPackage || !table.isRendered || collectingSuite()))
    const [ofModule, others] = [changes.filter(isModules), changes.filter((c) => !isModules(c))]
    const isStub = ofModule.some(({ table }) => table === variables)
    if (module && ofModule.length > 0) this.add(module, { changes: ofModule, isStub })
    if (others.length > 0) this.add(this.owners.ofChange(), { changes: others })
    // Every package that has loaded counts on a polyfill such as reflect-metadata.
    if (module?.name.isPackage)
      this.baseline.keep(ofModule.filter(({ table }) => table.isPolyfilled))
    return changes
  }

  add(owner: Owner, entry: Entry): void {
    if (owner.kind === 'module') owner.steps.push(entry)
    this.#putInForce(owner, entry)
  }

  /** If a context is at work, has a call repeated for each later file that uses the context. */
  addForContext(repeat: () => unknown): void {
    const { lasting } = this.owners
    if (lasting?.kind === 'context') lasting.entries.push({ changes: [], repeat })
  }

  /** Makes a call, and returns its changes. They are given to no owner. */
  changesOf(call: () => void, tables?: readonly Table[]): Change[] {
    this.collectChanges(undefined, tables)
    call()
    return this.baseline.collect(tables)
  }

  /** Does an owner's entry again for the running file. */
  redo(owner: Owner, entry: Entry): void {
    if (entry.repeat) this.owners.repeat(owner, entry.repeat)
    else this.baseline.apply(entry.changes)
    if (owner.kind === 'module') this.#putInForce(owner, entry)
  }

  /** Gives all changes to a context, or else to the worker, until the returned function is called. */
  beginWork(owner: LastingOwner): () => void {
    // A context may build many beans in one piece of work, and one comparison serves them all.
    if (this.owners.lasting !== owner) this.collectChanges()
    const isAway = owner.kind === 'context' && !this.#entered.has(owner)
    const isLeaving = isAway && (owner.context.closing || owner.context.state === 'running')
    if (isAway && !isLeaving) this.enter(owner)
    const endVisit = isLeaving ? this.#visit(owner) : undefined
    const end = this.owners.beginWork(owner)
    let hasEnded = false
    return () => {
      if (hasEnded) return
      hasEnded = true
      if (endVisit) endVisit()
      else if (!this.owners.isAtWorkTwice(owner)) this.collectChanges()
      end()
    }
  }

  /** Does again what a warm context has done, since on a new worker the file would have started it. */
  enter(owner: ContextOwner): void {
    if (this.#entered.has(owner)) return
    this.#entered.add(owner)
    if (this.#isPutBack) for (const entry of owner.entries) this.redo(owner, entry)
    if (owner.context.state !== 'paused') this.turnStubs(owner, 'on')
  }

  /** Makes a call on `vi` that replaces the value in one place, and notes the stub for its owner. */
  stub(owner: Owner, place: Place, call: () => unknown): unknown {
    if (owner.kind === 'context' && this.stubs.of(owner).length === 0) {
      owner.context.onEnd(() => {
        this.turnStubs(owner, 'off')
        this.stubs.forget((stub) => stub.owner === owner)
      })
    }
    let result: unknown
    // The stub must not count as an assignment too. In a test, only the variables are quick to compare.
    const tables =
      owner.kind === 'context' ? undefined : place.table === variables ? [variables] : []
    this.changesOf(() => (result = this.stubs.add(owner, place, call)), tables)
    return result
  }

  /** Puts a context's stubs on, or takes them off. */
  turnStubs(owner: ContextOwner, to: 'on' | 'off'): void {
    const stubs = this.stubs.of(owner)
    if (stubs.length > 0) this.changesOf(() => (to === 'on' ? putOn : takeOff)(stubs))
  }

  /** Makes a call such as `vi.unstubAllGlobals()`. It undoes the stubs of contexts too, which must last. */
  unstub(undoneBy: Place['undoneBy'], call: () => unknown): unknown {
    const isActive = ({ owner }: Stub): boolean =>
      owner.kind === 'context' && this.#entered.has(owner) && owner.context.state !== 'paused'
    let result: unknown
    const undo = (): void => {
      result = call()
      this.stubs.forget(
        (stub) => stub.undoneBy === undoneBy && stub.owner.kind !== 'context' && !isInPlace(stub),
      )
      putOn(this.stubs.where((stub) => stub.undoneBy === undoneBy && isActive(stub)))
    }
    this.changesOf(undo, undoneBy === 'unstubAllEnvs' ? [variables] : [])
    return result
  }

  /** Undoes the file's stubs, and what its tests have assigned to variables. A shared worker puts back far more. */
  undoFileStubs(): void {
    this.changesOf(() => takeOff(this.stubs.of(FILE)), [variables])
    const lines = this.lines.filter(({ owner, phase }) => owner === FILE && phase === 'tests')
    this.baseline.apply(undone(directChanges(lines.map(({ entry }) => entry))))
  }

  /** Takes off the stubs of contexts, and forgets the running file's entries. It undoes none of those. */
  endFile(): void {
    for (const owner of [...this.#entered].reverse()) this.turnStubs(owner, 'off')
    this.stubs.forget(({ owner }) => owner.kind !== 'context')
    this.#lines.clear()
    this.#entered.clear()
    this.owners.phase = this.#isPutBack ? 'between-files' : 'setup'
  }

  #putInForce(owner: Owner, entry: Entry): void {
    const { phase, lasting } = this.owners
    const { changes } = entry
    this.#lines.set(entry, { entry, owner, phase })
    // If a context imports a module as it starts, the module's changes are the context's too.
    if (lasting?.kind === 'worker') this.baseline.keep(changes)
    else if (lasting && changes.length > 0) lasting.entries.push({ changes })
  }

  /**
   * An earlier file's context is about to pause or to close. Its hooks get the worker as its own files had it.
   * The returned function gives the running file back its values, whatever those hooks have done.
   */
  #visit(owner: ContextOwner): () => void {
    const standing = this.stubs.where(isInPlace)
    const own = this.#isPutBack ? [...owner.surroundings, ...directChanges(owner.entries)] : []
    const covered = own.map((change) => ({ ...change, before: change.table.get(change.key) }))
    this.baseline.apply(own)
    if (owner.context.state !== 'paused') this.turnStubs(owner, 'on')
    return () => {
      const made = this.baseline.collect()
      if (this.#isPutBack) this.baseline.apply(undone(made))
      this.turnStubs(owner, 'off')
      this.baseline.apply(undone(covered))
      if (!standing.every(isInPlace)) this.changesOf(() => putOn(standing))
    }
  }
}
