import { existsSync, readFileSync, realpathSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { OWN_FILES } from '../../internals/own-files.js'
import { getOrCreate, withAll } from '../../support/collections.js'
import { slashed } from '../../support/source.js'

// Node loads a package's own imports unseen, so only manifests can say what a package may have loaded.

type Field = 'dependencies' | 'devDependencies' | 'peerDependencies' | 'optionalDependencies'

const AT_RUN_TIME: readonly Field[] = ['dependencies', 'peerDependencies', 'optionalDependencies']

const homes = new Map<string, string>()
const reaches = new Map<string, ReadonlySet<string>>()
const dependencies = new Map<string, string[]>()
const located = new Map<string, string | undefined>()
let heldByTools: ReadonlySet<string> | undefined

/** The folder of the package that a file is in. */
export function packageOf(file: string): string {
  return getOrCreate(homes, file, () => {
    const [installed] = /^.*\/node_modules\/(@[^/]+\/)?[^/]+/.exec(file) ?? []
    if (installed) return installed
    const folder = dirname(file)
    return folder === file || existsSync(join(folder, 'package.json')) ? folder : packageOf(folder)
  })
}

/** The name that an installed package is imported by. For a linked one, this is its whole folder. */
export const nameOfPackage = (folder: string): string => folder.replace(/^.*\/node_modules\//, '')

/**
 * Something was done while the package file `loader` loaded, by the file `origin` if that is known.
 * Might importing `file` have done the same? It might if, for example, its package depends on `origin`'s.
 */
export function mayHaveCaused(file: string, loader: string, origin: string | undefined): boolean {
  if (file === loader || file === origin) return true
  const reached = packagesBehind(file)
  if (!origin) return [...packagesBehind(loader)].some((folder) => reached.has(folder))
  const home = packageOf(origin)
  if (home !== packageOf(file)) return reached.has(home)
  // Two entries of one package share its inner files, but `pure` does not do what `index` itself does.
  return home === packageOf(loader) && origin !== loader
}

/** The folders of a file's package, and of all that the package depends on. */
export function packagesBehind(file: string): ReadonlySet<string> {
  const own = packageOf(file)
  return getOrCreate(reaches, own, () => withDependencies([own], AT_RUN_TIME))
}

/** All that a project depends on, directly or not. */
export function installedFor(root: string): ReadonlySet<string> {
  const project = packageOf(`${root}/package.json`)
  return withDependencies(dependenciesOf(project, [...AT_RUN_TIME, 'devDependencies']), AT_RUN_TIME)
}

/** Whether Vitest or the harness uses this package. Inversify is one, and Vitest's optional peers are not. */
export function isHeldByTools(folder: string): boolean {
  heldByTools ??= new Set([
    // Not the database clients, which are optional peers and which the harness holds on its own.
    ...withDependencies([packageOf(`${OWN_FILES}index.js`)], ['dependencies']),
    ...withDependencies([locate('inversify', OWN_FILES) ?? []].flat(), AT_RUN_TIME),
    ...withDependencies([locate('vitest', OWN_FILES) ?? []].flat(), ['dependencies']),
  ])
  return heldByTools.has(folder) || nameOfPackage(folder) === 'vitest'
}

function withDependencies(first: readonly string[], fields: readonly Field[]): Set<string> {
  return withAll(first, (folder) => dependenciesOf(folder, fields))
}

/** The folders of the installed packages that a package's manifest lists. */
export function dependenciesOf(folder: string, fields = AT_RUN_TIME): string[] {
  return getOrCreate(dependencies, `${fields.join()} ${folder}`, () =>
    namesIn(folder, fields).flatMap((name) => locate(name, folder) ?? []),
  )
}

function namesIn(folder: string, fields: readonly Field[]): string[] {
  try {
    const text = readFileSync(join(folder, 'package.json'), 'utf8')
    const manifest = JSON.parse(text) as Partial<Record<Field, object>>
    // Vitest is loaded for every file, and would tie all of its plugins together.
    return fields
      .flatMap((field) => Object.keys(manifest[field] ?? {}))
      .filter((name) => name !== 'vitest')
  } catch {
    return []
  }
}

/** The folder that Node would find a package in, for an import in the folder `from`. */
export function locate(name: string, from: string): string | undefined {
  const folder = `${from}/node_modules/${name}`
  return getOrCreate(located, folder, () => {
    if (existsSync(folder)) return slashed(realpathSync(folder))
    return dirname(from) === from ? undefined : locate(name, dirname(from))
  })
}
