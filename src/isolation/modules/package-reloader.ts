import { reason, type Reason } from '../../internals/reasons.js'
import { getOrCreate, groupBy, withAll } from '../../support/collections.js'
import type { ModuleRecord } from '../journal/module-record.js'
import {
  dependenciesOf,
  isHeldByTools,
  locate,
  nameOfPackage,
  packageOf,
  packagesBehind,
} from '../packages/manifests.js'
import { NodePackages } from '../packages/node-modules.js'
import type { Modules } from './modules.js'

/** For each loaded package, the packages that import it. All are named by their folders. */
type Holders = ReadonlyMap<string, ReadonlySet<string>>

/** Has some packages evaluated anew for each file, and with them the packages that hold them. */
export class PackageReloader {
  readonly #modules: Modules
  readonly #node = new NodePackages()
  readonly #names: ReadonlySet<string>
  /** A linked package's folder does not tell its name. */
  readonly #folders: ReadonlySet<string>
  /** What was loaded before the first file, such as jsdom. Its objects are in use for the worker's life. */
  readonly #early: ReadonlySet<string>
  /** What is to be dropped as the running file ends. */
  readonly #expired = new Set<string>()
  #obstacle: Reason | undefined

  /** Without `names`, it follows no import until it has to drop a package. */
  constructor(modules: Modules, names: readonly string[] | undefined, root: string) {
    this.#modules = modules
    this.#names = new Set(names)
    this.#folders = new Set(names?.flatMap((name) => locate(name, root) ?? []))
    this.#early = this.#loaded()
    if (names) this.#node.watch()
  }

  /** Whether a file is in a package that `reloadPackages` names. */
  isNamed(file: string): boolean {
    return this.#names.size > 0 && this.#isNamedFolder(packageOf(file))
  }

  /** Marks the named packages as dropped, with those of the files `also`, and all their holders. */
  expire(also: readonly string[]): void {
    if (this.#names.size === 0 && also.length === 0) return
    const holders = this.#holders()
    const folders = this.#withHolders(holders, [
      ...[...this.#loaded()].filter((folder) => this.#isNamedFolder(folder)),
      ...also.flatMap((file) => [packageOf(file), ...this.#withOwnDependencies(holders, file)]),
    ])
    this.#obstacle ??= this.#obstacleAmong(folders, this.#node.obstacles())
    for (const folder of folders) this.#expired.add(folder)
    // Vite runs a linked package, and the imports of what Vite runs are known exactly.
    this.#modules.expire(({ file, isPackage }) =>
      isPackage ? folders.has(packageOf(file)) : this.isNamed(file),
    )
  }

  /** Has the running file's first import of a package evaluate it again, and its holders too. */
  renew({ name }: ModuleRecord): void {
    const holders = this.#holders()
    const folders = this.#withHolders(holders, [
      packageOf(name.file),
      ...this.#withOwnDependencies(holders, name.file),
    ])
    this.#obstacle ??= this.#obstacleAmong(folders, this.#node.obstacles())
    if (this.#obstacle) return
    const modules = this.#modules.expire(
      ({ file, isPackage }) => isPackage && folders.has(packageOf(file)),
    )
    for (const module of modules) this.#modules.hide(module)
    this.#node.forget(folders)
  }

  /** Drops what has expired. Returns why the worker must run no further file, if it must not. */
  endFile(): Reason | undefined {
    if (!this.#obstacle) this.#node.forget(this.#expired)
    this.#expired.clear()
    return this.#obstacle
  }

  /** The names of the loaded packages that could be named: the `likeliest` first, and each before those that it holds. */
  reloadable(likeliest: ReadonlySet<string>): string[] {
    const [holders, obstacles] = [this.#holders(), this.#node.obstacles()]
    const installed = [...this.#loaded()].filter((folder) => folder.includes('/node_modules/'))
    // A name stands for every installed copy.
    return [...groupBy(installed, nameOfPackage)]
      .map(([name, folders]) => ({
        name,
        rank: Number(!folders.some((folder) => likeliest.has(folder))),
        dropped: this.#withHolders(holders, folders),
      }))
      .filter(({ dropped }) => !this.#obstacleAmong(dropped, obstacles))
      .sort((a, b) => a.rank - b.rank || a.dropped.size - b.dropped.size)
      .map(({ name }) => name)
  }

  #isNamedFolder(folder: string): boolean {
    return this.#folders.has(folder) || this.#names.has(nameOfPackage(folder))
  }

  #isFixed(folder: string): boolean {
    return this.#early.has(folder) || isHeldByTools(folder)
  }

  #loaded(): Set<string> {
    const imported = [...this.#modules.current.values()].flatMap(({ name }) =>
      name.isPackage && name.file.includes('/') && !name.file.startsWith('node:')
        ? packageOf(name.file)
        : [],
    )
    return new Set([...imported, ...this.#node.imports().flat()])
  }

  /** Manifests stand in for the ES imports that were not seen, and the seen ones for what no manifest lists. */
  #holders(): Holders {
    const holders = new Map<string, Set<string>>()
    const add = (importer: string, imported: string): void =>
      void getOrCreate(holders, imported, () => new Set()).add(importer)
    for (const [importer, imported] of this.#node.imports()) add(importer, imported)
    const folders = this.#loaded()
    for (const folder of folders) {
      if (this.#isFixed(folder)) continue
      for (const next of dependenciesOf(folder)) {
        add(folder, next)
        folders.add(next)
      }
    }
    return holders
  }

  #withHolders(holders: Holders, named: readonly string[]): Set<string> {
    return withAll(named, (folder) =>
      [...(holders.get(folder) ?? [])].filter((holder) => !this.#isFixed(holder)),
    )
  }

  /** What a package seems to have done, a dependency may have done. One that others use too is left alone. */
  #withOwnDependencies(holders: Holders, file: string): string[] {
    const family = new Set([
      ...packagesBehind(file),
      ...this.#withHolders(holders, [packageOf(file)]),
    ])
    return [...packagesBehind(file)].filter(
      (folder) =>
        !this.#isFixed(folder) &&
        [...this.#withHolders(holders, [folder])].every((holder) => family.has(holder)),
    )
  }

  #obstacleAmong(
    folders: Iterable<string>,
    ofNode: ReadonlyMap<string, string>,
  ): Reason | undefined {
    for (const folder of folders) {
      const why = this.#isFixed(folder) ? 'was loaded before the first file' : ofNode.get(folder)
      if (why) return reason('fixed-package', `${nameOfPackage(folder)}, but that package ${why}`)
    }
    return undefined
  }
}
