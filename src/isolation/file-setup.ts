import { projectCodeWith } from '../comparison/project-code.js'
import { chaiMembers } from '../internals/worker/expect.js'
import { workerConfig } from '../internals/worker/state.js'
import type { FileRole } from '../internals/worker/module-runner.js'
import { isObject, sourceOf } from '../support/values.js'
import { ambient, changesIn, isFakeClock, valueOf } from './journal/entry.js'
import type { Journal, Line } from './journal/journal.js'
import { SETUP, type Owner } from './journal/owners.js'
import type { Reloader } from './modules/reloader.js'
import type { Change } from './tables/baseline.js'
import { variables } from './tables/variables.js'

const isSetUp = ({ owner, phase }: Line): boolean =>
  owner === SETUP || (owner.kind === 'module' && phase !== 'tests')

const changesOf = (lines: readonly Line[]): Change[] => changesIn(lines.map(({ entry }) => entry))

/** What the setup files, and the modules that a file loads, have set up for its tests. */
export class FileSetup {
  /** The setup files, and all that they import if they change anything. */
  readonly files = new Set(workerConfig().setupFiles)
  readonly #journal: Journal
  readonly #reloader: Reloader
  #variables = new Map<unknown, unknown>()
  #chaiMembers: ReadonlyMap<unknown, string> | undefined

  constructor(journal: Journal, reloader: Reloader) {
    this.#journal = journal
    this.#reloader = reloader
  }

  /** The variables that the running file's setup has set. */
  get variables(): ReadonlyMap<unknown, unknown> {
    return this.#variables
  }

  /** A member that a plugin of Chai has set since the setup files ran. Chai would not install that plugin again. */
  get lateChaiMember(): string | undefined {
    const atSetup = this.#chaiMembers
    return atSetup && [...chaiMembers()].find(([member]) => !atSetup.has(member))?.[1]
  }

  /** The body of a setup file or of the test file is about to run. */
  beginBody(role: FileRole): void {
    const { owners, baseline } = this.#journal
    const hasSetupRun = owners.phase === 'setup'
    this.#journal.collectChanges(undefined, hasSetupRun ? undefined : baseline.changedBetweenFiles)
    if (role === 'test') this.#endSetup()
    owners.phase = role === 'test' ? 'load' : 'setup'
  }

  /**
   * The objects that have been made for this file and put on a global or a spy, such as a stub of `fetch`.
   * The next file gets others, so whatever holds one is out of date.
   */
  objectsOfFile(): object[] {
    const { lines, stubs } = this.#journal
    const isFiles = (owner: Owner): boolean =>
      owner.kind === 'module'
        ? !owner.isKeepable && !owner.name.isPackage
        : owner.kind === 'file' || owner === SETUP
    const changes = [
      ...ambient(changesOf(lines.filter(({ owner }) => isFiles(owner)))),
      ...stubs.where(
        ({ owner, before, value }) =>
          isFiles(owner) && valueOf({ value }) !== valueOf({ value: before }),
      ),
    ]
    const objects = changes.map(valueOf).filter(isObject).filter(mayBeMadeByFile)
    if (objects.length === 0) return []
    const lasting = this.#reloader.modules.all.filter(({ isKeepable }) => isKeepable)
    const exported = new Set(lasting.flatMap(({ exportedValues }) => exportedValues))
    return objects.filter((each) => !exported.has(each))
  }

  /** Returns what the timers of the file's contexts may go on needing. A fake clock ends with its file. */
  endFile(): Change[] {
    return ambient(changesOf(this.#journal.lines.filter(isSetUp))).filter(
      (each) => !isFakeClock(each),
    )
  }

  #endSetup(): void {
    const { modules, reuse } = this.#reloader
    const lines = this.#journal.lines.filter(isSetUp)
    const set = changesOf(lines).filter(({ table }) => table === variables)
    this.#variables = new Map(set.map(({ key, value }) => [key, value]))
    this.#chaiMembers = chaiMembers()
    reuse.endSetup()
    const isOfProject = ({ owner }: Line): boolean => owner.kind !== 'module' || !owner.isPermanent
    if (ambient(changesOf(lines.filter(isOfProject))).length === 0) return
    for (const module of modules.current.values())
      if (modules.effects.isImported(module)) this.files.add(module.name.file)
  }
}

/** A function of Node's or of a package, such as `TextEncoder`, is the same for each file. */
const mayBeMadeByFile = (object: object): boolean =>
  typeof object !== 'function' ||
  'mock' in object ||
  'clock' in object ||
  projectCodeWith(sourceOf(object)) !== undefined
