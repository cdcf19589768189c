import { relative } from 'node:path'
import picomatch from 'picomatch'
import type { TestProject, TestSpecification } from 'vitest/node'
import { docblockOf } from '../../internals/main/docblock.js'
import { lastDurationOf } from '../../internals/main/vitest.js'
import type { FileToRun } from '../../internals/main/worker.js'
import { MOCKS_MODULES, USES_NO_CONTEXT, type Reload } from '../../internals/protocol.js'
import { slashed } from '../../support/source.js'
import { guess, type Guess } from './guess.js'
import { importedBy, isProjectCode, ModuleGraph, reaching, type Module } from './module-graph.js'
import type { Action } from './scan.js'

/** How one test file should be run. */
export interface PlannedFile extends FileToRun {
  /** Its path from the root, which is the same on every machine. */
  readonly name: string
  /** How it is to be run if reloading turns out not to work. */
  readonly withoutReload: Pick<PlannedFile, 'isolated' | 'putsBack'>
  /** Files of one group seem to use the same contexts, and those of one family the same parent. */
  readonly group: string
  readonly family: string
  /** Names for the contexts that it needs. Undefined if they cannot all be traced. */
  readonly needs: { readonly uses: string[]; readonly ancestors: string[] } | undefined
  /** Whether the code that it imports mentions `keepWarm`. */
  readonly mayKeepWarm: boolean
  /** How long its tests took in the last run, if Vitest's cache knows. */
  readonly lastMs: number | undefined
  /** The text of the file, of the setup files, and of those of their imports that the plan has read. */
  sources(): string[]
}

/** Files can share a worker only if this is equal. */
export const environmentOf = (file: PlannedFile): string => JSON.stringify(file.environment)

const mentionsContexts = ({ source, importsHarness }: Module): boolean =>
  importsHarness || /context-harness(?!\/databases)/.test(source)

/** Decides, by parsing, which files of a project can share workers, and on which contexts. */
export async function planProject(
  project: TestProject,
  specs: readonly TestSpecification[],
  isolate: readonly string[],
  mode: Reload | undefined,
): Promise<PlannedFile[]> {
  const { root } = project.vitest.config
  const graph = new ModuleGraph(project)
  const setupFiles = await Promise.all(project.config.setupFiles.map((path) => graph.fileAt(path)))
  const setupPaths = setupFiles.filter(isProjectCode)
  await graph.loadFirst([...setupPaths, ...specs.map((spec) => spec.moduleId)])
  // No worker starts before the plan is made. With 'every-file', only contexts are worth a look further in.
  const isWhole =
    mode !== 'every-file' ||
    !project.config.isolate ||
    [...graph.modules.values()].some(mentionsContexts)
  if (isWhole) await graph.loadRest()
  const all = [...graph.modules.values()]
  const moduleAt = (path: string): Module => graph.modules.get(path) as Module
  const nameOf = (module: Module): string => slashed(relative(root, module.path))
  const setups = setupPaths.map(moduleAt)

  const doing = (
    action: Action,
    among: (module: Module) => boolean = () => true,
  ): Map<Module, Module> =>
    reaching(all, (module) => module.scan?.lines[action] !== undefined && among(module))
  const mocking = doing(MOCKS_MODULES)
  const testing = doing(
    'registers tests',
    (each) => each.importers.length > 0 && !setups.includes(each),
  )
  const unparsed = reaching(all, ({ scan }) => isWhole && !scan)
  const warm = reaching(all, ({ source }) => source.includes('keepWarm'))
  const uses = usesByModule(root, all)
  const matchesGlob = isolate.length > 0 ? picomatch([...isolate], { dot: true }) : () => false
  // Vitest 4 runs a setup file anew only if it is named in full. With `isolate: false` that may be relied on.
  const isRunAnew = project.config.isolate || mode || setups.some((setup) => uses.has(setup))

  function reasonToIsolate(
    file: Module,
    usesContext: boolean,
    reload?: Reload,
  ): string | undefined {
    const via = (found: Map<Module, Module>): Module | undefined =>
      [file, ...setups].map((start) => found.get(start)).find(Boolean)
    const does = (module: Module, action: Action): string =>
      `${nameOf(module)}:${module.scan?.lines[action]} ${action}`
    const paths = [nameOf(file), slashed(relative(project.config.root, file.path)), file.path]
    if (paths.some((path) => matchesGlob(path))) return 'it matches an `isolate` glob'
    let culprit = reload ? undefined : via(mocking)
    if (culprit) return does(culprit, MOCKS_MODULES)
    // The rest is how the suite ran before the plugin, if it had turned isolation off.
    if (!project.config.isolate) return undefined
    if (!reload && (culprit = via(unparsed))) return `${nameOf(culprit)} could not be parsed`
    const mayShare = usesContext || reload === 'every-file' || (reload && via(mocking))
    if (!mayShare) return USES_NO_CONTEXT
    if (!reload && (culprit = via(testing)))
      return `${does(culprit, 'registers tests')} as it loads`
    return file.scan?.lines['sets process.env']
      ? `${does(file, 'sets process.env')} as it loads`
      : undefined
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
    const placeOf = (reload: Reload | undefined): PlannedFile['withoutReload'] => {
      const isolated = reasonToIsolate(file, found.length > 0, reload)
      return { isolated, putsBack: !isolated && Boolean(project.config.isolate || reload) }
    }
    const mayKeepWarm = [file, ...setups].some((each) => warm.has(each))
    // A context that ends with its file is no reason to send the next file to the same worker.
    const isGrouped = mode !== 'every-file' || mayKeepWarm
    const name = nameOf(file)
    return {
      spec,
      name,
      lastMs: lastDurationOf(spec, name),
      ...placeOf(mode),
      withoutReload: placeOf(undefined),
      group: isGrouped ? names.join('\n') : '',
      family: (isGrouped && guesses[0]?.family) || '',
      needs: isTraced ? { uses: names, ancestors } : undefined,
      mayKeepWarm,
      sources: () => [...importedBy([file, ...setups])].map(({ source }) => source),
      ...docblockOf(file.source, project),
      setupFiles: isRunAnew ? setupFiles : project.config.setupFiles,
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
