import Module from 'node:module'
import type { Check } from '../../comparison/check.js'
import { addRequiredFile } from '../../comparison/project-code.js'
import { isOwnFile } from '../../internals/own-files.js'
import { Patches } from '../../support/patches.js'
import { slashed } from '../../support/source.js'
import type { Journal } from '../journal/journal.js'
import { WORKER } from '../journal/owners.js'
import { resolveRequired } from '../packages/node-modules.js'
import type { Modules } from './modules.js'

// `require` goes past Vite's runner, and Node evaluates each file once, whichever way it is asked for.

const isInstalled = (path: string): boolean => path.includes('node_modules')

/** Sees to it that a test file has just what its required files have set up, even if Node had them cached. */
export function watchRequire(
  journal: Journal,
  modules: Modules,
  check: Check,
  loadsAgain: (path: string) => boolean,
): void {
  const { owners } = journal
  const patches = new Patches()

  // A package that requires another late may remember the exports, and never ask again. So those changes stay.
  patches.aroundEach(Module.prototype, 'load', (module, load, args) => {
    const path = String(args[0])
    const isPartOfLoad = owners.loadingModule?.name.isPackage || owners.lasting === WORKER
    const end = isPartOfLoad || loadsAgain(path) ? undefined : journal.beginWork(WORKER)
    if (!isInstalled(path) && /\.[cm]?js$/.test(path)) addRequiredFile(path)
    try {
      return load.apply(module, args)
    } finally {
      end?.()
    }
  })

  // The project's `require` of a package counts as an import. What one package requires of another is in its manifest.
  patches.aroundEach<NodeJS.Module>(Module.prototype, 'require', (parent, require, args) => {
    const from = parent?.filename
    const isProjects =
      from &&
      !isInstalled(from) &&
      !isOwnFile(slashed(from)) &&
      !owners.loadingModule?.name.isPackage
    const path = isProjects && resolveRequired(String(args[0]), parent)
    if (!path || !isInstalled(path)) return require.apply(parent, args)
    return modules.require(
      slashed(path),
      () => require.apply(parent, args),
      (module, exports) => check.watchPackage(module, { default: exports }),
    )
  })
}
