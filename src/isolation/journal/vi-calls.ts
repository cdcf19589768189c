import type { Mock } from 'vitest'
import { outermostFile } from '../../internals/worker/call-site.js'
import { watchCollectedSuite, type AnyHook } from '../../internals/worker/hooks.js'
import { patch } from '../../internals/worker/patch.js'
import { collectingSuite } from '../../internals/worker/state.js'
import { isObject, withFinally } from '../../support/values.js'
import { plainProperties } from '../tables/shapes.js'
import { variables } from '../tables/variables.js'
import type { Entry } from './entry.js'
import type { Journal } from './journal.js'
import { placeOfSpy, type Place } from './stubs.js'

const globals = plainProperties('globalThis', globalThis)

/** Enters the calls on `vi` in the journal. Each method is wrapped here, and only here. */
export class ViCalls {
  readonly #journal: Journal
  readonly #followedMocks = new WeakSet<Mock>()
  /** Set in a shared worker. */
  #onTestsOfModule: (() => void) | undefined

  constructor(journal: Journal) {
    this.#journal = journal
    this.#watchStubs('stubGlobal', { table: globals, undoneBy: 'unstubAllGlobals' })
    this.#watchStubs('stubEnv', { table: variables, undoneBy: 'unstubAllEnvs' })
    this.#watchSpies()
    for (const name of ['restoreAllMocks', 'unstubAllGlobals', 'unstubAllEnvs'] as const)
      this.#watchUndo(name)
  }

  /** Also follows the calls that a module may make as it loads. Registering a test is one that cannot be repeated. */
  watchModules(onTestsOfModule: () => void): void {
    this.#onTestsOfModule = onTestsOfModule
    for (const name of ['useFakeTimers', 'useRealTimers', 'setSystemTime', 'setConfig'] as const) {
      patch(`vi.${name}`, (proceed, ...args) => {
        const call = (): unknown => this.#record(() => proceed(...args), { repeat: call })
        return call()
      })
    }
    patch('vi.fn', (proceed, ...args) => this.#follow(proceed(...args) as Mock))
    this.watchSuite()
  }

  /** Follows the hooks and tests that modules register on the suite that is being collected. */
  watchSuite(): void {
    const { owners } = this.#journal
    watchCollectedSuite({
      onHook: (hook, register, isBefore) => {
        const isCommon = owners.phase === 'setup' || owners.loadingModule?.name.isPackage
        const added = isBefore && isCommon && !owners.repeating ? this.#asSetup(hook) : hook
        this.#addForModule({ changes: [], repeat: () => register(added) })
        return added
      },
      onTask: () => owners.loadingModule && this.#onTestsOfModule?.(),
    })
  }

  /** Whether this is a module's mock function, which each file gets reset. */
  follows(mock: object): boolean {
    return this.#followedMocks.has(mock as Mock)
  }

  /** Every file runs a setup file's hooks, so what those change gives no file a context of its own. */
  #asSetup(hook: AnyHook): AnyHook {
    const journal = this.#journal
    const apply = (_: AnyHook, self: unknown, args: unknown[]): unknown => {
      if (!journal.owners.awaitsContext) return hook.apply(self, args)
      journal.collectChanges()
      const leave = journal.owners.beginSetupHook()
      const end = (): void => void (journal.collectChanges(), leave())
      return withFinally(() => hook.apply(self, args), end)
    }
    return new Proxy(hook, { apply })
  }

  #watchStubs(name: 'stubGlobal' | 'stubEnv', kind: Omit<Place, 'key'>): void {
    const journal = this.#journal
    patch(`vi.${name}`, (proceed, key: PropertyKey, value: unknown) => {
      const call = (): unknown =>
        journal.stub(journal.owners.ofCall(), { ...kind, key }, () =>
          this.#record(() => proceed(key, value), { repeat: call, isStub: true }),
        )
      return call()
    })
  }

  #watchSpies(): void {
    const journal = this.#journal
    patch('vi.spyOn', (proceed, target: object, key: PropertyKey, ...rest: never[]) => {
      const make = (): unknown => proceed(target, key, ...rest)
      if (!isObject(target)) return make()
      const install = (replace: () => unknown): unknown =>
        journal.stub(journal.owners.ofCall(), placeOfSpy(target, key), () =>
          this.#record(replace, { repeat }),
        )
      // The module may have exported its spy, so a later file must get that very function. The new spy
      // is made only so that `restoreAllMocks` knows the place.
      const repeat = (): unknown =>
        install(() => (make(), Reflect.defineProperty(target, key, spied)))
      const spy = install(make) as Mock
      const spied = (journal.owners.loadingModule &&
        Object.getOwnPropertyDescriptor(target, key)) ?? { value: spy }
      return this.#follow(spy)
    })
  }

  #watchUndo(name: Place['undoneBy']): void {
    patch(`vi.${name}`, (proceed) => {
      const undo = (): unknown =>
        name === 'restoreAllMocks' ? proceed() : this.#record(proceed, { repeat: call })
      const call = (): unknown => this.#journal.unstub(name, undo)
      return call()
    })
  }

  /** Makes a call. While a file loads, the call becomes an entry of its own. */
  #record(call: () => unknown, details: Omit<Entry, 'changes'>): unknown {
    const { owners, isPutBack } = this.#journal
    const isLoading = owners.loadingModule ?? owners.repeating ?? collectingSuite()
    if (!isPutBack || !isLoading) return call()
    let result: unknown
    const entry = { ...details, changes: this.#journal.changesOf(() => (result = call())) }
    if (!this.#addForModule(entry) && !owners.repeating) this.#journal.add(owners.ofChange(), entry)
    return result
  }

  /** Adds the entry if a module is making it as it loads, and says whether one is. */
  #addForModule(entry: Entry): boolean {
    const { loadingModule: module, repeating } = this.#journal.owners
    if (repeating || !module) return false
    const origin = module.name.isPackage ? outermostFile() : undefined
    this.#journal.add(module, { ...entry, origin })
    return true
  }

  /** A kept module's mock function is the same in every file, so each file gets it reset and set up again. */
  #follow(mock: Mock): Mock {
    const { owners } = this.#journal
    if (this.#followedMocks.has(mock)) return mock
    if (!this.#addForModule({ changes: [], repeat: () => mock.mockReset() })) return mock
    this.#followedMocks.add(mock)
    for (const name of ['mockImplementation', 'mockImplementationOnce', 'mockName'] as const) {
      const wrap = (proceed: (given: unknown) => unknown, given: never): unknown => {
        const repeat = (): unknown => proceed(given)
        const isModules = this.#addForModule({ changes: [], repeat })
        if (!isModules && !owners.repeating && name !== 'mockImplementationOnce')
          this.#journal.addForContext(repeat)
        return repeat()
      }
      patch(`mockFunction.${name}`, wrap, mock)
    }
    return mock
  }
}
