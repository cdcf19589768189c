import Module from 'node:module'
import { isOwnFile } from '../internals/own-files.js'
import { Patches } from '../support/patches.js'
import { slashed } from '../support/source.js'
import type { Journal } from './journal.js'
import type { LoadEffects } from './load-effects.js'
import { resolveRequired } from './node-modules.js'
import { WORKER } from './owners.js'

// `require` goes past Vite's runner, and Node evaluates each file once, whichever way it is asked for.

const isInstalled = (path: string): boolean => path.includes('node_modules')

/** Sees to it that a test file has whatever a required file has set up, even if Node had it cached. */
export function watchRequire(
  journal: Journal,
  effects: LoadEffects,
  loadsAgain: (path: string) => boolean,
): void {
  const { owners } = journal
  const patches = new Patches()

  // The caller may remember the exports, and never ask again. So the changes stay for the worker.
  patches.aroundEach(Module.prototype, 'load', (module, load, args) => {
    const isPartOfLoad = owners.loadingModule?.name.isPackage || owners.lasting === WORKER
    const end = isPartOfLoad || loadsAgain(String(args[0])) ? undefined : journal.beginWork(WORKER)
    try {
      return load.apply(module, args)
    } finally {
      end?.()
    }
  })

  // An earlier file may have imported the package. What one package requires of another is in its manifest.
  patches.aroundEach<NodeJS.Module>(Module.prototype, 'require', (parent, require, args) => {
    const from = parent?.filename
    const isProjects = from && !isInstalled(from) && !isOwnFile(slashed(from))
    const path = isProjects && resolveRequired(String(args[0]), parent)
    if (path && isInstalled(path)) effects.require(slashed(path))
    return require.apply(parent, args)
  })
}
