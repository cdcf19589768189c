import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import {
  dependenciesOf,
  installedFor,
  isHeldByTools,
  locate,
} from '../isolation/packages/manifests.js'
import { nameOfPackage } from '../isolation/packages/manifests.js'
import { ContextError, printable } from '../support/errors.js'

/** Refuses a name in `reloadPackages` that none of these folders has installed, or that cannot be loaded twice. */
export function checkReloadedPackages(names: readonly string[], roots: readonly string[]): void {
  for (const name of names) {
    const refusal = (why: string, fix: string): ContextError =>
      new ContextError(printable(`contextHarness cannot reload "${name}", ${why}. ${fix}`))
    const folder =
      roots.map((root) => locate(name, root)).find(Boolean) ?? findIndirect(name, roots)
    if (!folder)
      throw refusal(
        'which is not installed',
        'Correct the name, or take it out of `reloadPackages`.',
      )
    const fix =
      'Take it out of `reloadPackages`, and list the files that need a new copy in `isolate`.'
    if (isHeldByTools(folder)) throw refusal('which Vitest or the harness goes on using', fix)
    // Many packages keep their addon in one optional package for each platform.
    if ([folder, ...dependenciesOf(folder, ['optionalDependencies'])].some(hasAddon))
      throw refusal('since Node cannot load its native addon twice', fix)
  }
}

/** Under pnpm, a dependency of a dependency cannot be found from the project. */
function findIndirect(name: string, roots: readonly string[]): string | undefined {
  return roots
    .flatMap((root) => [...installedFor(root)])
    .find((each) => nameOfPackage(each) === name)
}

function hasAddon(folder: string): boolean {
  return readdirSync(folder, { withFileTypes: true }).some((entry) =>
    entry.isDirectory()
      ? entry.name !== 'node_modules' && hasAddon(join(folder, entry.name))
      : entry.name.endsWith('.node'),
  )
}
