import type { Check, Loss } from '../../comparison/check.js'
import { lineageOf, type Definition } from '../../core/definition/definition.js'
import { runsForEachFile } from '../../internals/worker/state.js'
import { relativePath } from '../../support/source.js'
import { ModuleRecord, withNeeds } from '../journal/module-record.js'
import { nameOfPackage, packageOf } from '../packages/manifests.js'
import { partsOf } from './module-state.js'

// A context's key holds the identities of its parts. Once their modules are dropped, no file can ask for it.

/** Why a definition's context cannot serve a later file. */
export interface Obstacle {
  /** It completes "because". */
  readonly text: string
  /** Set if a file's change is the cause. */
  readonly loss?: Loss | undefined
}

/** The modules that stay after a file or a run, and the definitions that cannot stay with them. */
export interface Survivors {
  readonly needed: ReadonlySet<ModuleRecord>
  obstacleTo(this: void, definition: Definition): Obstacle | undefined
}

const nameOf = ({ name }: ModuleRecord): string =>
  name.isPackage ? nameOfPackage(packageOf(name.file)) : relativePath(name.file)

/** The modules that a definition comes from, and all that they import. Undefined if a file has made a part itself. */
export function needsOf(
  definition: Definition,
  all: readonly ModuleRecord[],
  check: Check,
): Set<ModuleRecord> | undefined {
  const homes = lineageOf(definition).flatMap((each) => {
    const maker = all.find(
      ({ definitions, isKeepable }) =>
        isKeepable && definitions.some(({ key }) => key === each.key),
    )
    const isOfPackage = (part: object): boolean => check.isOfPackage(part)
    return maker ?? partsOf(each).flatMap((part) => (isOfPackage(part) ? [] : [check.homeOf(part)]))
  })
  return homes.every((home) => home instanceof ModuleRecord) ? withNeeds(homes) : undefined
}

/** How a module has changed, if it has. */
export function lossOf(module: ModuleRecord, check: Check): Loss | undefined {
  const change = check.changeOf(module)
  const kind = module.name.isPackage ? 'package' : 'module'
  return change || check.isTooLarge(module)
    ? { kind, name: nameOf(module), path: change?.path }
    : undefined
}

/** Finds the modules that these definitions need, of those definitions whose modules can all stay. */
export function survivorsOf(
  definitions: readonly Definition[],
  all: readonly ModuleRecord[],
  check: Check,
  isEdited: (module: ModuleRecord) => boolean = () => false,
): Survivors {
  const obstacles = new Map<string, Obstacle>()
  const taken = new Map<string, ModuleRecord>()
  const obstacleIn = (module: ModuleRecord): string | undefined => {
    if (check.changeOf(module) || check.isTooLarge(module)) return 'has changed'
    if (runsForEachFile(module.name.file)) return 'runs anew for each file'
    if (module.name.isPackage) return module.isPermanent ? undefined : 'is evaluated anew'
    if (!module.isPermanent && isEdited(module)) return 'has been edited'
    const isOwnCopy = !module.canStay || (taken.get(module.name.id) ?? module) !== module
    return isOwnCopy ? 'was evaluated for one file, as after a mock or a stub' : undefined
  }
  for (const definition of definitions) {
    const needs = needsOf(definition, all, check)
    const unfit = [...(needs ?? [])].filter(obstacleIn)
    // What a module imports comes after it, and is the likelier cause.
    const module =
      unfit.findLast((each) => check.changeOf(each)?.isOwn) ??
      unfit.findLast((each) => lossOf(each, check)) ??
      unfit.at(-1)
    if (!lineageOf(definition).every(({ keepWarm }) => keepWarm))
      obstacles.set(definition.key, { text: 'it has `keepWarm: false`' })
    else if (!needs)
      obstacles.set(definition.key, { text: 'a test file or a setup file makes one of its parts' })
    else if (module)
      obstacles.set(definition.key, {
        text: `${nameOf(module)} ${obstacleIn(module)}`,
        loss: lossOf(module, check),
      })
    else for (const each of needs) taken.set(each.name.id, each)
  }
  return { needed: new Set(taken.values()), obstacleTo: ({ key }) => obstacles.get(key) }
}
