import { relative } from 'node:path'
import picomatch from 'picomatch'
import type { TestProject, TestSpecification } from 'vitest/node'
import { docblockOf } from '../../internals/main/docblock.js'
import { lastDurationOf } from '../../internals/main/vitest.js'
import type { FileToRun } from '../../internals/main/worker.js'
import { reason, type Reason } from '../../internals/reasons.js'
import { slashed } from '../../support/source.js'
import { guess, type Guess } from './guess.js'
import { importedBy, isProjectCode, ModuleGraph, reaching, type Module } from './module-graph.js'
import { writesSnapshots } from './snapshots.js'

/** How one test file should be run. */
export interface PlannedFile extends FileToRun {
  /** Its path from the root, which is the same on every machine. */
  readonly name: string
  /** Files of one group seem to use the same contexts, and those of one family the same parent. */
  readonly group: string
  readonly family: string
  /** Names for the contexts that it needs. Undefined if they cannot all be traced. */
  readonly needs: { readonly uses: string[]; readonly ancestors: string[] } | undefined
  /** The paths of the modules that its contexts may need. A wrong guess costs time, and changes no result. */
  keepable(): string[]
  /** How long its tests took in the last run, if Vitest's cache knows. */
  readonly lastMs: number | undefined
  /** The text of the file, of the setup files, and of those of their imports that the plan has read. */
  sources(): string[]
}

/** Files can share a worker only if this is equal. */
export const environmentOf = (file: PlannedFile): string => JSON.stringify(file.environment)

const mentionsContexts = ({ source, importsHarness }: Module): boolean =>
  importsHarness || /context-harness(?!\/databases)/.test(source)

/** An assignment to an entry of `require.cache`, or to its exports. */
const REPLACES_REQUIRED = /\brequire\.cache\[.*\]!?(\.exports)?\s*=(?!=)/

/** Decides, by parsing, which files of a project can share workers, and on which contexts. */
export async function planProject(
  project: TestProject,
  specs: readonly TestSpecification[],
  isolate: readonly string[],
  isEveryFile: boolean,
): Promise<PlannedFile[]> {
  const { root } = project.vitest.config
  const graph = new ModuleGraph(project)
  const setupFiles = await Promise.all(project.config.setupFiles.map((path) => graph.fileAt(path)))
  const setupPaths = setupFiles.filter(isProjectCode)
  await graph.loadFirst([...setupPaths, ...specs.map((spec) => spec.moduleId)])
  // With the user's own `isolate: false`, every file has shared a worker all along.
  const sharesAll = isEveryFile || !project.config.isolate
  // No worker starts before the plan is made. If every file shares, only contexts are worth a look further in.
  const isWhole = !sharesAll || [...graph.modules.values()].some(mentionsContexts)
  if (isWhole) await graph.loadRest()
  const all = [...graph.modules.values()]
  const moduleAt = (path: string): Module => graph.modules.get(path) as Module
  const nameOf = (module: Module): string => slashed(relative(root, module.path))
  const setups = setupPaths.map(moduleAt)

  const uses = usesByModule(root, all)
  const replacing = reaching(all, ({ source }) => REPLACES_REQUIRED.test(source))
  const matchesGlob = isolate.length > 0 ? picomatch([...isolate], { dot: true }) : () => false

  function reasonToIsolate(file: Module, usesContext: boolean): Reason | undefined {
    const paths = [nameOf(file), slashed(relative(project.config.root, file.path)), file.path]
    if (paths.some((path) => matchesGlob(path))) return reason('glob')
    if (!usesContext && !sharesAll) return reason('no-context')
    if (!project.config.isolate) return undefined
    // A package that loads later would keep what it has read or required, for every later file.
    if (file.scan?.setsVariable) return reason('sets-variable')
    if (replacing.has(file)) return reason('replaces-required')
    // A snapshot must not record what an earlier file has left in a package.
    return writesSnapshots(project, file) ? reason('writes-snapshots') : undefined
  }

  function keepableFor(file: Module, guesses: readonly Guess[], isTraced: boolean): string[] {
    const needed = [...importedBy(guesses.flatMap(({ homes }) => homes))]
    const isComplete = isTraced && !needed.some((module) => module.hasComputedImport)
    return (isComplete ? needed : [...importedBy([file, ...setups])]).map(({ path }) => path)
  }

  return specs.map((spec) => {
    const file = moduleAt(spec.moduleId)
    const found = uses.get(file) ?? setups.flatMap((setup) => uses.get(setup) ?? [])
    const guesses = found.includes(undefined)
      ? importedDefinitions(root, file, found)
      : (found as Guess[])
    const names = [...new Set(guesses.map(({ name }) => name))].sort()
    const isTraced =
      isWhole &&
      guesses.every(({ kind }) => kind !== 'code') &&
      (found.length === 0 || names.length > 0)
    const ancestors = [...new Set(guesses.flatMap((each) => each.ancestors))]
    const name = nameOf(file)
    return {
      spec,
      name,
      lastMs: lastDurationOf(spec, name),
      isolated: reasonToIsolate(file, found.length > 0),
      group: names.join('\n'),
      family: guesses[0]?.family ?? '',
      needs: isTraced ? { uses: names, ancestors } : undefined,
      keepable: () => (found.length > 0 ? keepableFor(file, guesses, isTraced) : []),
      sources: () => [...importedBy([file, ...setups])].map(({ source }) => source),
      ...docblockOf(file.source, project),
      // Vitest 4 runs a setup file anew only if it is named in full.
      setupFiles,
    }
  })
}

/** The contexts that each module uses, itself or through its imports. Undefined is one unknown. */
function usesByModule(root: string, all: readonly Module[]): Map<Module, (Guess | undefined)[]> {
  const withHarness = reaching(all, (module) => module.importsHarness)
  const uses = new Map<Module, (Guess | undefined)[]>()
  for (const module of withHarness.keys()) {
    const own = module.scan?.uses.map((reference) => guess(root, module, reference)) ?? []
    if (own.length === 0) continue
    for (const user of reaching([module], () => true).keys()) {
      uses.set(user, [...(uses.get(user) ?? []), ...own])
    }
  }
  return uses
}

/** A helper that takes the definition as an argument is most likely given one that the file imports. */
function importedDefinitions(
  root: string,
  file: Module,
  known: readonly (Guess | undefined)[],
): Guess[] {
  const imported = [...(file.scan?.imports.keys() ?? [])].map((name) =>
    guess(root, file, { kind: 'name', name }),
  )
  return [...known, ...imported.filter((each) => each?.kind === 'definition')].filter(
    (each) => each !== undefined,
  )
}
