import { collectingSuite } from '../internals/worker/state.js'
import { getOrCreate } from '../support/maps.js'
import { Claims } from './claims.js'
import { directChanges, type Entry, type Stub } from './entry.js'
import { FILE, Owners } from './owners.js'
import type { ContextOwner, LastingOwner, Owner, Phase } from './owners.js'
import { Baseline, type Change, type Table } from './tables/baseline.js'
import { variables } from './tables/variables.js'

/** An entry that is in force for the running file. */
export interface Line {
  readonly entry: Entry
  readonly owner: Owner
  /** When the running file made the entry, or had it done again. */
  readonly phase: Phase
}

export const ambient = (changes: readonly Change[]): Change[] =>
  changes.filter(({ table }) => table.isAmbient)

/**
 * All that has been done to a worker, and by whom. The owner decides what becomes of a change. A
 * file's ends with the file. A module's is done again for each file that imports the module. A context's
 * lasts until the context closes, and the worker's stays.
 *
 * Every worker journals stubs and variables. One that is put back watches many more tables.
 */
export class Journal {
  readonly owners = new Owners()
  readonly baseline = new Baseline([variables])
  readonly claims = new Claims()
  /** Whether each file begins with the baseline. */
  isPutBack = false
  /** Whether a context's changes leave the baseline with `release`. If not, nothing is remembered for that. */
  releasesContexts = false
  readonly #lines = new Map<Entry, Line>()
  /** Kept apart from the lines, since stubs are undone one owner at a time. */
  readonly #stubs = new Map<Owner, Stub[]>()
  /** The contexts whose entries are in force for the running file. */
  readonly #entered = new Set<ContextOwner>()
  /** For each context, the ways to take its changes out of the baseline again. */
  readonly #releases = new WeakMap<ContextOwner, (() => void)[]>()

  /** The running file's entries, in their order. */
  get lines(): Line[] {
    return [...this.#lines.values()]
  }

  /** What an owner has changed for the running file, other than through calls on `vi`. */
  directChangesOf(owner: Owner): Change[] {
    return directChanges(this.lines.flatMap((line) => (line.owner === owner ? line.entry : [])))
  }

  has(entry: Entry): boolean {
    return this.#lines.has(entry)
  }

  /** Compares the tables with the last comparison, and gives each difference to its owner. */
  collectChanges(module = this.owners.loadingModule, tables?: readonly Table[]): Change[] {
    const changes = this.baseline.collect(tables)
    if (changes.length === 0) return changes
    // While Node loads a package for one test, that test may go on changing the page.
    const isModules = ({ table }: Change): boolean =>
      Boolean(module && (!module.name.isPackage || !table.isRendered || collectingSuite()))
    const [ofModule, others] = [changes.filter(isModules), changes.filter((c) => !isModules(c))]
    const isStub = ofModule.some(({ table }) => table === variables)
    if (module && ofModule.length > 0) this.add(module, { changes: ofModule, isStub })
    const owner = this.owners.ofChange()
    if (others.length > 0) this.add(owner, { changes: others })
    if (owner === FILE && this.owners.phase === 'tests')
      for (const change of others) if (change.table === variables) this.#noteAssignment(change)
    return changes
  }

  add(owner: Owner, entry: Entry): void {
    if (owner.kind === 'module') owner.steps.push(entry)
    this.#putInForce(owner, entry)
  }

  /** If a context is at work, has a call repeated for each later file that gets the context. */
  addForContext(repeat: () => unknown): void {
    const { lasting } = this.owners
    if (lasting?.kind === 'context') lasting.entries.push({ changes: [], repeat })
  }

  /** Makes a call into Vitest, and returns its changes apart from those that came before it. */
  changesOf(call: () => void): Change[] {
    this.collectChanges()
    call()
    return this.baseline.collect()
  }

  /** Does an owner's entry again for the running file. */
  redo(owner: Owner, entry: Entry): void {
    if (entry.repeat) this.owners.repeat(owner, entry.repeat)
    else this.baseline.apply(entry.changes)
    if (owner.kind === 'module') this.#putInForce(owner, entry)
  }

  /** Gives all changes to a context, or else to the worker, until the returned function is called. */
  beginWork(owner: LastingOwner): () => void {
    this.collectChanges()
    const isContext = owner.kind === 'context'
    if (isContext && owner.context.state === 'starting') this.#entered.add(owner)
    // If another file's context is paused or closed, its hooks must find what it has put on the page.
    const isOthers = isContext && !this.#entered.has(owner)
    const earlier = isOthers ? directChanges(owner.entries) : []
    const isLeaving = isOthers && (owner.context.closing || owner.context.state === 'running')
    const restoreFile = isLeaving ? this.#guardFileFrom(owner) : undefined
    const lift = this.baseline.fill(earlier.filter(({ table }) => !table.isAmbient))
    const end = this.owners.beginWork(owner)
    let hasEnded = false
    return () => {
      if (hasEnded) return
      hasEnded = true
      this.collectChanges()
      end()
      lift()
      restoreFile?.()
    }
  }

  /** With `redoes`, does again what a warm context has done, since on a new worker the file would have started it. */
  enter(owner: ContextOwner, redoes = true): void {
    if (this.#entered.has(owner)) return
    this.#entered.add(owner)
    if (redoes) for (const entry of owner.entries) this.redo(owner, entry)
  }

  /** Has every later file begin with those of the changes that a context's beans may rely on. */
  keepFor(owner: ContextOwner, changes: readonly Change[]): void {
    if (!this.releasesContexts) this.baseline.keep(ambient(changes))
    else getOrCreate(this.#releases, owner, () => []).push(this.baseline.hold(ambient(changes)))
  }

  /** Takes back `keepFor`, so that later files no longer begin with a context's changes. */
  release(owner: ContextOwner): void {
    for (const release of this.#releases.get(owner)?.splice(0) ?? []) release()
  }

  stubsOf(owner: Owner): readonly Stub[] {
    return this.#stubs.get(owner) ?? []
  }

  /** The globals and variables that the running file has stubbed, or that its tests have assigned. */
  get fileStubs(): readonly Stub[] {
    this.#collectVariables()
    return this.stubsOf(FILE)
  }

  undoFileStubs(): void {
    this.setStubs([...this.claims.end(), ...this.fileStubs], 'before')
    this.forgetStubs(FILE)
  }

  /** Makes a call on `vi` that replaces the value at one place, and notes the stub for its owner. */
  stub(owner: Owner, place: Omit<Stub, 'before' | 'value'>, call: () => unknown): unknown {
    const { table, key } = place
    const isFiles = owner === FILE
    if (isFiles && table === variables) this.#collectVariables()
    const before = table.get(key)
    const result = isFiles || table !== variables ? call() : this.notAsFileStubs(call)
    const stub = { ...place, before, value: table.get(key) }
    if (owner.kind !== 'context') this.claims.add(stub)
    if (owner.kind === 'context' || (isFiles && !this.#fileStubAt(stub))) this.#addStub(owner, stub)
    return result
  }

  /** Makes a call whose changes to variables must not count as stubs of the running file. */
  notAsFileStubs(call: () => unknown): unknown {
    this.#collectVariables()
    const result = call()
    const changed = new Set(this.#collectVariables().map(({ key }) => key))
    this.forgetStubs(FILE, ({ table, key }) => table === variables && changed.has(key))
    return result
  }

  /** Gives the places of these stubs their earlier values, or the stubbed ones again. */
  setStubs(stubs: readonly Stub[], to: 'before' | 'value'): void {
    if (stubs.length === 0) return
    this.notAsFileStubs(() => {
      for (const stub of to === 'before' ? stubs.toReversed() : stubs)
        stub.table.set(stub.key, stub[to])
    })
  }

  forgetStubs(owner: Owner, test: (stub: Stub) => boolean = () => true): void {
    const rest = this.#stubs.get(owner)?.filter((stub) => !test(stub))
    if (rest?.length) this.#stubs.set(owner, rest)
    else this.#stubs.delete(owner)
  }

  /** The stubs of the contexts that are not paused. */
  get contextStubs(): Stub[] {
    return [...this.#stubs].flatMap(([owner, stubs]) =>
      owner.kind === 'context' && owner.context.state !== 'paused' ? stubs : [],
    )
  }

  /** Makes a call while the contexts that the running file has not got have no stub on a key. */
  withoutOthersStubs(key: PropertyKey, call: () => unknown): unknown {
    const entered = [...this.#entered].flatMap((owner) => this.stubsOf(owner))
    const others = this.contextStubs.filter((stub) => stub.key === key && !entered.includes(stub))
    const found = others.map((stub) => ({ ...stub, value: stub.table.get(key) }))
    this.setStubs(others, 'before')
    try {
      return call()
    } finally {
      this.setStubs(found, 'value')
    }
  }

  /** Forgets the running file's entries. It undoes nothing. */
  endFile(): void {
    this.#lines.clear()
    this.#entered.clear()
    this.#stubs.delete(FILE)
    this.claims.end()
    this.owners.phase = 'setup'
  }

  #putInForce(owner: Owner, entry: Entry): void {
    const { phase, lasting } = this.owners
    const { changes } = entry
    this.#lines.set(entry, { entry, owner, phase })
    // If a context imports a module as it starts, the module's changes are the context's too.
    if (lasting?.kind === 'worker') this.baseline.keep(changes)
    else if (lasting && changes.length > 0) {
      this.keepFor(lasting, changes)
      lasting.entries.push({ changes })
    }
  }

  /** Call it before another file's context leaves. The returned function gives the running file its own values. */
  #guardFileFrom({ entries }: ContextOwner): () => void {
    const earlier = entries.length
    const assignments = ambient(directChanges(this.#lines.keys()))
    const lost = this.claims.watch(assignments.filter((each) => !this.baseline.isUntouched(each)))
    const own = this.#stubs.get(FILE)
    return () => {
      // A hook that restores what its start has found may bring back a value of the earlier file.
      const left = this.isPutBack ? ambient(directChanges(entries.slice(earlier))) : []
      this.baseline.takeBack(left.filter((each) => !this.baseline.isUntouched(each)))
      this.setStubs(lost(), 'value')
      if (own) this.#stubs.set(FILE, own)
    }
  }

  /** Comparing one table is cheap enough to do in a test, where comparing all is not. */
  #collectVariables(): Change[] {
    return this.collectChanges(undefined, [variables])
  }

  #fileStubAt({ table, key }: Change): Stub | undefined {
    return this.#stubs.get(FILE)?.find((stub) => stub.table === table && stub.key === key)
  }

  /** A variable that a test or a hook assigns is a stub of the file, until it has its old value again. */
  #noteAssignment(change: Change): void {
    const earlier = this.#fileStubAt(change)
    if (!earlier) this.#addStub(FILE, change)
    else if (earlier.before === change.value) this.forgetStubs(FILE, (stub) => stub === earlier)
  }

  #addStub(owner: Owner, stub: Stub): void {
    if (owner.kind === 'context' && !this.#stubs.has(owner)) {
      owner.context.onEnd(() => {
        if (owner.context.state !== 'paused') this.setStubs(this.stubsOf(owner), 'before')
        this.forgetStubs(owner)
      })
    }
    this.#stubs.set(owner, [...(this.#stubs.get(owner) ?? []), stub])
  }
}
