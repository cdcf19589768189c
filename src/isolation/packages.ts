import { existsSync, readFileSync, realpathSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { getOrCreate } from '../support/maps.js'
import { slashed } from '../support/source.js'

// Node loads a package's own imports unseen, so only manifests can say what a package may have loaded.

const reaches = new Map<string, ReadonlySet<string>>()

/** The folder of the package that a file is in. */
export function packageOf(file: string): string {
  const [installed] = /^.*\/node_modules\/(@[^/]+\/)?[^/]+/.exec(file) ?? []
  if (installed) return installed
  const folder = dirname(file)
  return folder === file || existsSync(join(folder, 'package.json')) ? folder : packageOf(folder)
}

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
function packagesBehind(file: string): ReadonlySet<string> {
  const own = packageOf(file)
  return getOrCreate(reaches, own, () => {
    const folders = new Set([own])
    for (const folder of folders) for (const next of dependenciesOf(folder)) folders.add(next)
    return folders
  })
}

const dependencies = new Map<string, string[]>()

const dependenciesOf = (folder: string): string[] =>
  getOrCreate(dependencies, folder, () =>
    namesIn(folder).flatMap((name) => locate(name, folder) ?? []),
  )

function namesIn(folder: string): string[] {
  try {
    const text = readFileSync(join(folder, 'package.json'), 'utf8')
    const manifest = JSON.parse(text) as Record<string, object>
    const { dependencies: own, peerDependencies: peers, optionalDependencies: optional } = manifest
    // Vitest is loaded for every file, and would tie all of its plugins together.
    return Object.keys({ ...own, ...peers, ...optional }).filter((name) => name !== 'vitest')
  } catch {
    return []
  }
}

function locate(name: string, from: string): string | undefined {
  const folder = join(from, 'node_modules', name)
  if (existsSync(folder)) return slashed(realpathSync(folder))
  return dirname(from) === from ? undefined : locate(name, dirname(from))
}
