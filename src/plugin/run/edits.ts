import { statSync } from 'node:fs'
import { isAbsolute } from 'node:path'
import picomatch from 'picomatch'
import type { TestProject, Vitest } from 'vitest/node'
import { invalidatedSince, isKnownToVite } from '../../internals/main/vite.js'
import { isOwnFile } from '../../internals/own-files.js'
import type { Edits } from '../../internals/protocol.js'
import { slashed } from '../../support/source.js'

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
   * The edits since a time. Undefined if only a new worker would see them all, as when one is in
   * `native`, the files that Node itself has loaded and never loads again.
   */
  since(time: number, project: TestProject, native: readonly string[]): Edits | undefined {
    const changed = [...this.#changedAt].flatMap(([path, at]) => (at >= time ? path : []))
    const { ids, urls, hasEnvironment } = invalidatedSince(project, time)
    const files = native.filter((path) => isAbsolute(path))
    const isTrigger = picomatch(
      project.vitest.config.forceRerunTriggers.filter(
        (glob) => !project.config.setupFiles.includes(glob),
      ),
      { dot: true },
    )
    // Node may have loaded any script of a linked package.
    const hasLinked = files.some((path) => !path.includes('node_modules') && !isOwnFile(path))
    const isBeyondVite =
      files.some(
        (path) => (statSync(path, { throwIfNoEntry: false })?.ctimeMs ?? Infinity) >= time,
      ) ||
      hasEnvironment ||
      changed.some(
        (path) =>
          isTrigger(path) ||
          (!isKnownToVite(project, path) &&
            (READ_AT_START.test(path) || (hasLinked && /\.[cm]?js$/.test(path)))),
      )
    return isBeyondVite ? undefined : { paths: [...changed, ...ids], urls }
  }
}
