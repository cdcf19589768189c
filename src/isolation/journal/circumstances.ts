import { isCover } from '../../support/patches.js'
import { isObject } from '../../support/values.js'
import { isSame, type Change } from '../tables/baseline.js'
import { variables } from '../tables/variables.js'
import { ambient, directChanges, isFakeClock, valueOf } from './entry.js'
import type { Journal } from './journal.js'
import type { ModuleRecord } from './module-record.js'
import { FILE, SETUP } from './owners.js'
import { isInPlace, type Stub } from './stubs.js'

// What a module could meet as it loads, or a context as it starts. It decides who may reuse them.

/** What a setup file or a module has set up, as text that is the same in each file that does the same. */
export interface Setting {
  /** Undefined for the setup files. */
  readonly module: ModuleRecord | undefined
  readonly text: string
}

/** The stubs, spies and assignments of the test file's own code that are in force. The tables must be compared. */
export function changesOfFile(journal: Journal): (Change & Pick<Stub, 'target'>)[] {
  const stubs = journal.stubs.where(isInPlace)
  // Without a shared worker, nobody knows whether the file or one of its imports has set a variable at load.
  const lines = journal.lines.filter(
    ({ owner, phase }) => owner === FILE && (journal.isPutBack || phase === 'tests'),
  )
  const all = ambient(directChanges(lines.map(({ entry }) => entry)))
  const assigned = all.filter((change, index) => {
    const { table, key, before } = change
    const now = { ...change, value: table.get(key) }
    const isFirst = all.findIndex((each) => each.table === table && each.key === key) === index
    // A comparison also finds the stubs and the fake timers of a hook, and the harness's own patches.
    const isStub = stubs.some((stub) => stub.key === key && valueOf(stub) === valueOf(now))
    const isBack = isSame(table, before, now.value) || journal.baseline.isUntouched(change)
    return isFirst && !isBack && !isStub && !isCover(valueOf(now)) && !isFakeClock(now)
  })
  return [...stubs.filter(({ owner }) => owner === FILE), ...assigned]
}

/** The variables that have been set for the running file, and what its helpers have stubbed or assigned. */
export function settingsOf(journal: Journal): Setting[] {
  const textOf = (change: Change): string => {
    const value = valueOf(change)
    return `${change.table.nameOf(change.key)}=${isObject(value) ? 'object' : String(value)}`
  }
  const spies = journal.stubs.where(
    ({ owner, target }) => Boolean(target) && owner.kind === 'module',
  )
  return journal.lines.flatMap(({ entry, owner, phase }) => {
    const module = owner.kind === 'module' ? owner : undefined
    if (!module && owner !== SETUP) return []
    const isHelpers = module && phase !== 'setup' && !module.isKeepable && !module.isPermanent
    const counts = (change: Change): boolean =>
      change.table === variables || Boolean(isHelpers || (entry.isStub && phase !== 'setup'))
    const changes = ambient(entry.changes).filter(counts)
    const hasSpies = isHelpers && spies.some((spy) => spy.owner === module)
    const text = [
      ...changes.map(textOf),
      ...(hasSpies ? [`spies of ${module.name.id}`] : []),
    ].join()
    return text ? { module: phase === 'setup' ? undefined : module, text } : []
  })
}

export const keyOf = (settings: readonly Setting[]): string =>
  [...new Set(settings.map(({ text }) => text))].sort().join()
