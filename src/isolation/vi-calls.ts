import type { Mock } from 'vitest'
import { outermostCall, sharedModuleCalling } from '../internals/worker/call-site.js'
import { watchCollectedSuite } from '../internals/worker/hooks.js'
import { patch } from '../internals/worker/patch.js'
import { collectingSuite, usesModuleRunner } from '../internals/worker/state.js'
import { relativePath } from '../support/source.js'
import { isObject } from '../support/values.js'
import type { Entry } from './entry.js'
import type { Journal } from './journal.js'
import { FILE } from './owners.js'
import type { Spies } from './spies.js'
import { plainProperties } from './tables/shapes.js'
import { variables } from './tables/variables.js'

/** Is told why a call cannot be done again for a later file. */
type OnUnrepeatable = (reason: () => string) => void

const globals = plainProperties('globalThis', globalThis)

/** The file and the line of the user's code that is running. */
export function callSite(): string {
  const { path, line } = outermostCall()
  return `${relativePath(path)}:${line}`
}

/** Enters the calls on `vi` in the journal. Each method is wrapped here, and only here. */
export class ViCalls {
  readonly #journal: Journal
  readonly #followedMocks = new WeakSet<Mock>()
  /** Set in a worker that is put back. */
  #onUnrepeatable: OnUnrepeatable | undefined
  #spies: Spies | undefined

  constructor(journal: Journal) {
    this.#journal = journal
    this.#watchStubs('stubGlobal', { table: globals, undoneBy: 'unstubAllGlobals' })
    this.#watchStubs('stubEnv', { table: variables, undoneBy: 'unstubAllEnvs' })
    this.#watchSpies()
    for (const name of ['restoreAllMocks', 'unstubAllGlobals', 'unstubAllEnvs'] as const)
      this.#watchUndo(name)
  }

  /** Also follows the calls that matter only because a shared module may make them as it loads. */
  watchModules(onUnrepeatable: OnUnrepeatable, spies: Spies): void {
    this.#spies = spies
    this.#onUnrepeatable = onUnrepeatable
    for (const name of ['useFakeTimers', 'useRealTimers', 'setSystemTime', 'setConfig'] as const) {
      patch(`vi.${name}`, (proceed, ...args) => {
        const call = (): unknown => this.#record(name, () => proceed(...args), { repeat: call })
        return call()
      })
    }
    patch('vi.fn', (proceed, ...args) => this.#follow(proceed(...args) as Mock))
    this.watchSuite()
  }

  /** Follows the hooks and tests that modules register on the suite that is being collected. */
  watchSuite(): void {
    watchCollectedSuite({
      onHook: (repeat) => this.#addForModule('registers a hook', { changes: [], repeat }),
      onTask: () => {
        if (this.#journal.owners.loadingModule ?? this.#isUnseenLoad())
          this.#onUnrepeatable?.(() => `${callSite()} registers tests as it loads`)
      },
    })
  }

  #watchStubs(
    name: 'stubGlobal' | 'stubEnv',
    kind: Omit<Parameters<Journal['stub']>[1], 'key'>,
  ): void {
    const journal = this.#journal
    patch(`vi.${name}`, (proceed, key: PropertyKey, value: unknown) => {
      const call = (): unknown =>
        journal.stub(journal.owners.ofCall(), { ...kind, key }, () =>
          this.#record(name, () => proceed(key, value), { repeat: call, isStub: true }),
        )
      return call()
    })
  }

  #watchSpies(): void {
    const journal = this.#journal
    patch('vi.spyOn', (proceed, target: object, key: PropertyKey, ...rest: never[]) => {
      const install = (replace: () => unknown): unknown => {
        const record = (): unknown => this.#record('spyOn', replace, { repeat })
        if (!isObject(target)) return record()
        const table = plainProperties('a spied object', target)
        const place = { table, key, undoneBy: 'restoreAllMocks' } as const
        const context = journal.owners.startingContext()
        if (context) return journal.stub(context, place, record)
        const result = this.#spies ? this.#spies.add(target, key, record) : record()
        journal.claims.add({ ...place, value: table.get(key) })
        return result
      }
      // Vitest would hand out an inherited spy, and that of another file's context is about to be taken off.
      const make = (): unknown =>
        isObject(target) && !Object.hasOwn(target, key)
          ? journal.withoutOthersStubs(key, () => proceed(target, key, ...rest))
          : proceed(target, key, ...rest)
      // The module may have exported its spy, so a later file must get that very function. A new spy,
      // replaced at once, makes `restoreAllMocks` remove the old one.
      const repeat = (): unknown =>
        install(() => (make(), Reflect.defineProperty(target, key, spied)))
      const spy = install(make) as Mock
      // A proxy, such as the storage of happy-dom, may have no descriptor to show for it.
      const spied = (journal.owners.loadingModule &&
        Object.getOwnPropertyDescriptor(target, key)) ?? { value: spy }
      return this.#follow(spy)
    })
  }

  /** These calls undo everyone's stubs. A context's must last, so they are made again at once. */
  #watchUndo(name: 'restoreAllMocks' | 'unstubAllGlobals' | 'unstubAllEnvs'): void {
    const journal = this.#journal
    patch(`vi.${name}`, (proceed) => {
      const undo = (): unknown =>
        name === 'restoreAllMocks' ? proceed() : this.#record(name, proceed, { repeat: call })
      const call = (): unknown => {
        const result = name === 'unstubAllEnvs' ? journal.notAsFileStubs(undo) : undo()
        journal.forgetStubs(FILE, ({ undoneBy }) => undoneBy === name)
        journal.setStubs(journal.claims.end(name), 'before')
        const lasting = journal.contextStubs.filter(({ undoneBy }) => undoneBy === name)
        journal.setStubs(lasting, 'value')
        return result
      }
      return call()
    })
  }

  /** Makes a call. While a file loads, the call becomes an entry of its own. */
  #record(name: string, call: () => unknown, details: Omit<Entry, 'changes'>): unknown {
    const { owners } = this.#journal
    const isLoading = owners.loadingModule ?? owners.repeating ?? collectingSuite()
    if (!this.#onUnrepeatable || !isLoading) return call()
    let result: unknown
    const entry = { ...details, changes: this.#journal.changesOf(() => (result = call())) }
    if (!this.#addForModule(`calls vi.${name}`, entry) && !owners.repeating)
      this.#journal.add(owners.ofChange(), entry)
    return result
  }

  /** Adds the entry if a shared module is making it as it loads, and says whether one is. */
  #addForModule(what: string, entry: Entry): boolean {
    const { loadingModule: module, repeating } = this.#journal.owners
    if (repeating) return false
    if (module) {
      const origin = module.name.isPackage ? outermostCall().path : undefined
      this.#journal.add(module, { ...entry, origin })
    } else if (this.#isUnseenLoad()) {
      this.#onUnrepeatable?.(
        () => `${callSite()} ${what} as it loads, which only Vite's module runner could repeat`,
      )
    }
    return module !== undefined
  }

  #isUnseenLoad(): boolean {
    return Boolean(!usesModuleRunner() && collectingSuite() && sharedModuleCalling())
  }

  /** A module's mock function is the same in every file, so each file gets it reset and set up again. */
  #follow(mock: Mock): Mock {
    const { owners } = this.#journal
    if (!owners.loadingModule || this.#followedMocks.has(mock)) return mock
    const reset = { changes: [], repeat: () => mock.mockReset() }
    if (!this.#addForModule('makes a mock function', reset)) return mock
    this.#followedMocks.add(mock)
    for (const name of ['mockImplementation', 'mockImplementationOnce', 'mockName'] as const) {
      const wrap = (proceed: (given: unknown) => unknown, given: never): unknown => {
        const repeat = (): unknown => proceed(given)
        const isModules = this.#addForModule('sets up a mock function', { changes: [], repeat })
        if (!isModules && !owners.repeating && name !== 'mockImplementationOnce')
          this.#journal.addForContext(repeat)
        return repeat()
      }
      patch(`mockFunction.${name}`, wrap, mock)
    }
    return mock
  }
}
