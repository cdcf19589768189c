import { vi } from 'vitest'
import { workerConfig } from '../internals/worker/state.js'
import { ambient, type Journal, type Line } from './journal.js'
import type { Modules } from './modules.js'
import { SETUP } from './owners.js'
import type { Change, Table } from './tables/baseline.js'
import { variables } from './tables/variables.js'

const mockedTime = (): number | undefined => vi.getMockedSystemTime()?.getTime()

const isFakeClock = ({ table, key, value }: Change): boolean =>
  'clock' in Object(Reflect.get(Object(value) as object, 'value')) ||
  table.nameOf(key).startsWith('timers')

const isSetUp = ({ owner, phase }: Line): boolean =>
  owner === SETUP || (owner.kind === 'module' && phase !== 'tests')

const changesIn = (lines: readonly Line[]): Change[] => lines.flatMap(({ entry }) => entry.changes)
const tablesOf = (changes: readonly Change[]): Table[] => changes.map(({ table }) => table)

/** What the setup files, and the modules that a file loads, have set up for its tests. */
export class FileSetup {
  /** The setup files, and all that they import if they change anything. */
  readonly files = new Set(workerConfig().setupFiles)
  readonly #journal: Journal
  readonly #modules: Modules
  /** What the setup files did for the worker's first file. */
  #first: Change[] | undefined
  /** The variables and the mocked time, as the running file's setup has left them. */
  #after = { variables: new Map<unknown, unknown>(), time: undefined as number | undefined }
  /** What was set up for the last file. See `bridge`. */
  #last: Change[] = []
  #endBridge: (() => void) | undefined

  constructor(journal: Journal, modules: Modules) {
    this.#journal = journal
    this.#modules = modules
  }

  /** The variables that the running file's setup has set. */
  get variables(): ReadonlyMap<unknown, unknown> {
    return this.#after.variables
  }

  /** Whether the clock has been set since the setup ended. */
  get isTimeChanged(): boolean {
    return mockedTime() !== this.#after.time
  }

  /** One setup file has run. */
  endSetupFile(): void {
    // The bridge needs only these tables, and the next comparison gives all else to the same owner.
    this.#journal.collectChanges(undefined, [...new Set(tablesOf(this.#last))])
    this.bridge()
  }

  /**
   * All setup files have run. If no module may stay, it matters little whether they or the test file have
   * made a change. Of the quiet tables, only those are then compared which the setup changed at first.
   */
  endSetup(mayStay: boolean): void {
    const journal = this.#journal
    const likely = this.#first && [...journal.baseline.restless, ...tablesOf(this.#first)]
    journal.collectChanges(undefined, mayStay ? undefined : likely && [...new Set(likely)])
    // A setup file may call a function that does its work once, and remembers that in its module.
    const first = ambient((this.#first ??= journal.directChangesOf(SETUP)))
    journal.baseline.fill(first)
    const lines = journal.lines.filter(isSetUp)
    const set = [...first, ...changesIn(lines)].filter(({ table }) => table === variables)
    this.#after = {
      variables: new Map(set.map(({ key, value }) => [key, value])),
      time: mockedTime(),
    }
    const isOfProject = ({ owner }: Line): boolean => owner.kind !== 'module' || !owner.isPermanent
    if (ambient(changesIn(lines.filter(isOfProject))).length === 0) return
    for (const module of this.#modules.current.values())
      if (this.#modules.effects.isImported(module)) this.files.add(module.name.file)
  }

  /** Call it while the journal still has the file's entries. */
  endFile(): void {
    const changes = ambient(changesIn(this.#journal.lines.filter(isSetUp)))
    // A fake clock is of no use once its file has ended.
    this.#last = changes.filter((change) => !isFakeClock(change))
  }

  /** In watch mode, the setup files may be edited before the next run. */
  endRun(): void {
    this.#first = undefined
  }

  /**
   * A warm context's timers go on while Vite fetches the next file and its setup files. Until those
   * run, the timers get the globals and variables that were set up for the last file.
   */
  bridge(): void {
    this.#endBridge = this.#journal.baseline.fill(this.#last)
  }

  liftBridge(): void {
    this.#endBridge?.()
    this.#endBridge = undefined
  }
}
