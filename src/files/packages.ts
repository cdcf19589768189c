import { existsSync, readFileSync, realpathSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { slashed } from '../support/source.js'

// Node loads packages where no one can watch, so their manifests must say what they may have loaded.

const reaches = new Map<string, ReadonlySet<string>>()

/** The folder of the package that a file is in. */
export function packageOf(file: string): string {
  const [installed] = /^.*\/node_modules\/(@[^/]+\/)?[^/]+/.exec(file) ?? []
  if (installed) return installed
  const folder = dirname(file)
  return folder === file || existsSync(join(folder, 'package.json')) ? folder : packageOf(folder)
}

/** The folders of a file's package, and of all that this depends on. */
export function packagesBehind(file: string): ReadonlySet<string> {
  const own = packageOf(file)
  let found = reaches.get(own)
  if (found) return found
  const folders = new Set([own])
  for (const folder of folders) for (const next of dependenciesOf(folder)) folders.add(next)
  reaches.set(own, (found = folders))
  return found
}

const dependencies = new Map<string, string[]>()

function dependenciesOf(folder: string): string[] {
  let found = dependencies.get(folder)
  if (!found)
    dependencies.set(
      folder,
      (found = namesIn(folder).flatMap((name) => locate(name, folder) ?? [])),
    )
  return found
}

function namesIn(folder: string): string[] {
  try {
    const manifest = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')) as Record<
      string,
      object
    >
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
