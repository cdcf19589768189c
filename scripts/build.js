import { spawnSync } from 'node:child_process'
import { readdirSync, rmSync } from 'node:fs'
import { createRequire } from 'node:module'
import { isAbsolute, join, resolve } from 'node:path'
import { rolldown } from 'rolldown'

/** What users import or run, the files that are handed to Vitest and to Node by their paths, and one whose name users see. */
const ENTRIES = [
  'index',
  'vitest/index',
  'vitest/setup',
  'vitest/plugin-setup',
  'plugin/index',
  'plugin/root-setup',
  'plugin/verify/command',
  'plugin/verify/trial-reporter',
  'databases/index',
  'databases/drivers/sqlite/helper',
  'isolation/packages/import-hook',
  'inversify/run-npm-install-inversify',
]

const SETUP_FILE = resolve('dist/vitest/plugin-setup.js')

/** A module, and all that it imports statically. Packages and Node's modules go by their names. */
function reachedFrom(id, graph) {
  const reached = new Set([id])
  for (const each of reached)
    for (const next of graph.getModuleInfo(each)?.importedIds ?? []) reached.add(next)
  return [...reached]
}

/** One chunk for those modules of the plugin's setup file that need only what `mayNeed` accepts. */
function setupChunk(name, mayNeed) {
  const fits = (id, graph) =>
    id !== SETUP_FILE &&
    reachedFrom(SETUP_FILE, graph).includes(id) &&
    reachedFrom(id, graph).every((each) => isAbsolute(each) || mayNeed(each))
  return { debugName: name, name: (id, graph) => (fits(id, graph) ? name : null) }
}

// Even a worker for one isolated file loads these. Applications load the first too, and the plugin the second.
const SETUP_CHUNKS = [
  setupChunk('common', () => false),
  setupChunk('on-node', (name) => name.startsWith('node:')),
  setupChunk('worker', () => true),
]

// A file that left src must not ship from an old dist.
rmSync('dist', { recursive: true, force: true })
const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc')
// To standard error, since `npm pack` runs this and its standard output is read by programs.
const { status } = spawnSync(process.execPath, [tsc], { stdio: ['ignore', 2, 2] })
if (status !== 0) process.exit(status ?? 1)

// Every worker loads the package, and Node takes three times as long over 200 files as over 20.
const modules = readdirSync('dist', { recursive: true }).filter((name) => name.endsWith('.js'))
const bundle = await rolldown({
  input: Object.fromEntries(ENTRIES.map((name) => [name, `./dist/${name}.js`])),
  external: (id) => !id.startsWith('.') && !isAbsolute(id),
  platform: 'neutral',
  treeshake: false,
})
// The code finds its own folder by going up one from a chunk.
const { output } = await bundle.write({
  dir: 'dist',
  chunkFileNames: 'chunks/[name].js',
  keepNames: true,
  codeSplitting: { groups: SETUP_CHUNKS },
})
const written = new Set(output.map(({ fileName }) => join(fileName)))
for (const name of modules) if (!written.has(name)) rmSync(join('dist', name))
