import { statSync } from 'node:fs'
import { isAbsolute } from 'node:path'
import picomatch from 'picomatch'
import type { TestProject, Vitest } from 'vitest/node'
import { slashed } from '../../support/source.js'
import type { Edits } from '../../worker/instructions.js'
import { isOwnFile } from '../../worker/own-files.js'

/** What a start commonly reads from the disk, where no import shows it. */
const READ_AT_START = /\.(sql|prisma)$|\/\.env[^/]*$/

/** Knows what has been edited in watch mode, and when. */
export class EditLog {
  readonly #changedAt = new Map<string, number>()

  constructor(vitest: Vitest) {
    vitest.vite.watcher.on('all', (_, path) => this.#changedAt.set(slashed(path), Date.now()))
    // Vite would go on serving the code of a deleted file.
    vitest.vite.watcher.on('unlink', (path) => vitest.invalidateFile(slashed(path)))
  }

  /**
   * What a worker must drop of all that it has loaded up to a time. Undefined if that is not enough,
   * since Node never loads a file again. `native` lists those that Node has loaded for it.
   */
  since(time: number, project: TestProject, native: readonly string[]): Edits | undefined {
    const changed = [...this.#changedAt].flatMap(([path, at]) => (at >= time ? path : []))
    const environments = Object.values(project.vite.environments)
    const invalid = environments.flatMap(({ name, moduleGraph }) =>
      [...moduleGraph.idToModuleMap.values()]
        .filter((node) => node.lastInvalidationTimestamp >= time)
        .map((node) => ({ name, node })),
    )
    const files = native.filter((path) => isAbsolute(path))
    const isTrigger = picomatch(
      project.vitest.config.forceRerunTriggers.filter(
        (glob) => !project.config.setupFiles.includes(glob),
      ),
      { dot: true },
    )
    // Node may have loaded any script of a linked package.
    const hasLinked = files.some((path) => !path.includes('node_modules') && !isOwnFile(path))
    const isUnseen = (path: string): boolean =>
      !environments.some(({ moduleGraph }) => moduleGraph.getModulesByFile(path)?.size)
    const isBeyondVite =
      files.some(
        (path) => (statSync(path, { throwIfNoEntry: false })?.ctimeMs ?? Infinity) >= time,
      ) ||
      // A custom environment is loaded there, once in a worker.
      invalid.some(({ name }) => name === '__vitest__') ||
      changed.some(
        (path) =>
          isTrigger(path) ||
          (isUnseen(path) && (READ_AT_START.test(path) || (hasLinked && /\.[cm]?js$/.test(path)))),
      )
    if (isBeyondVite) return undefined
    return {
      paths: [...changed, ...invalid.flatMap(({ node }) => node.id ?? [])],
      urls: invalid.flatMap(({ node }) => [
        node.url,
        `/@fs${node.id}`,
        `/@id/${node.url.replace('\0', '__x00__')}`,
      ]),
    }
  }
}
