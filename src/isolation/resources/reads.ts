import fs from 'node:fs'
import { syncBuiltinESMExports } from 'node:module'
import { resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { isOwnFile } from '../../internals/own-files.js'
import { reason, type Reason } from '../../internals/reasons.js'
import { callingFile, isVitestFile } from '../../internals/worker/call-site.js'
import { builtin } from '../../support/globals.js'
import { methodsAmong, Patches } from '../../support/patches.js'
import { relativePath } from '../../support/source.js'
import { requiredFiles } from '../packages/node-modules.js'
import type { Owners } from '../journal/owners.js'

const { existsSync, readdirSync, statSync } = fs
const READS = ['readFile', 'readdir', 'opendir', 'createReadStream'].flatMap((name) => [
  name,
  `${name}Sync`,
])
const SPAWNS = ['spawnSync', 'execSync', 'execFileSync']

/** Text that changes when a file is edited, or when a folder gains or loses an entry. */
function versionOf(path: string): string {
  try {
    const stats = statSync(path)
    return stats.isDirectory() ? readdirSync(path).join('/') : `${stats.ctimeMs} ${stats.size}`
  } catch {
    return 'missing'
  }
}

/** The ES modules that Node itself has loaded. Only the inspector lists those that packages import. */
function nativeModules(): string[] {
  const session = new (builtin('node:inspector').Session)()
  const paths: string[] = []
  session.connect()
  session.on('Debugger.scriptParsed', ({ params: { url, isModule } }) => {
    if (isModule && url.startsWith('file:')) paths.push(fileURLToPath(url))
  })
  session.post('Debugger.enable')
  session.disconnect()
  return paths
}

/**
 * What a worker that outlives a run has read from the disk, where Vite does not see it. Node never
 * loads a file twice, and a warm context has read its migrations already, so an edit needs a new worker.
 */
export class Reads {
  /** Whether the worker has started a process, whose reads nobody sees. */
  hasSpawned = false
  readonly #began = performance.timeOrigin + performance.now()
  /** By path, the version that was read. */
  readonly #versions = new Map<string, string | undefined>()
  readonly #missing = new Set<string>()

  constructor(owners: Owners) {
    const patches = new Patches()
    const watch = (api: object, names: string[], listener: (path: string) => void): void => {
      for (const name of methodsAmong(api, names)) {
        patches.aroundEach(api, name, (self, original, args) => {
          const [path = '.env'] = args
          const isPath = typeof path === 'string' || path instanceof URL
          // Vitest reads sources for stack traces and snapshots, and Node for its modules.
          if (isPath && !String(path).includes('node_modules') && !isByRuntime())
            listener(resolve(path instanceof URL ? fileURLToPath(path) : path))
          return original.apply(self, args)
        })
      }
    }
    const read = (path: string): void => {
      // A test may read what it has just written, so the version of a test's read is taken after the run.
      const lasts = owners.lasting ?? owners.loadingModule
      if (!this.#versions.get(path)) this.#versions.set(path, lasts && versionOf(path))
    }
    for (const api of [fs, fs.promises]) watch(api, READS, read)
    watch(process, ['loadEnvFile'], read)
    watch(fs, ['existsSync'], (path) => {
      if ((owners.lasting ?? owners.loadingModule) && !existsSync(path)) this.#missing.add(path)
    })
    const processes = builtin('node:child_process')
    const spawns = [
      ...SPAWNS.map((name) => [processes, name] as const),
      [processes.ChildProcess.prototype, 'spawn'] as const,
    ]
    for (const [api, name] of spawns)
      patches.aroundEach(
        api,
        name,
        (self, spawn, args) => ((this.hasSpawned = true), spawn.apply(self, args)),
      )
    syncBuiltinESMExports()
  }

  /** Completes the list, once a run has ended. */
  endRun(): void {
    for (const [path, version] of this.#versions)
      this.#versions.set(path, version ?? versionOf(path))
    for (const path of [...nativeModules(), ...requiredFiles()]) {
      if (this.#versions.has(path)) continue
      const isEdited = (statSync(path, { throwIfNoEntry: false })?.ctimeMs ?? 0) > this.#began
      this.#versions.set(path, isEdited ? 'edited during the run' : versionOf(path))
    }
  }

  /** Why the worker must run no further file, if something that it has read has changed. */
  edited(): Reason | undefined {
    const [path = [...this.#missing].find(existsSync)] =
      [...this.#versions].find(([each, version]) => version && version !== versionOf(each)) ?? []
    return path ? reason('edited-read', relativePath(path)) : undefined
  }
}

function isByRuntime(): boolean {
  const file = callingFile(
    5,
    (path) => /^node:(fs|internal\/(fs|util))/.test(path) || isOwnFile(path),
  )
  return file.startsWith('node:') || isVitestFile(file)
}
