import picomatch from 'picomatch'
import type { TestProject, Vitest } from 'vitest/node'
import { invalidatedSince, isKnownToVite } from '../../internals/main/vite.js'
import type { Edits } from '../../internals/protocol.js'
import { slashed } from '../../support/source.js'

/** Knows what has been edited in watch mode, and when. */
export class EditLog {
  readonly #changedAt = new Map<string, number>()

  constructor(vitest: Vitest) {
    vitest.vite.watcher.on('all', (_, path) => this.#changedAt.set(slashed(path), Date.now()))
    // Vite would go on serving the code of a deleted file.
    vitest.vite.watcher.on('unlink', (path) => vitest.invalidateFile(slashed(path)))
  }

  /**
   * The edits since a time. Undefined if only a new worker would see them all. The worker itself checks
   * the files that it has read, but a process that it has started may have read any file.
   */
  since(time: number, project: TestProject, hasSpawned: boolean): Edits | undefined {
    const changed = [...this.#changedAt].flatMap(([path, at]) => (at >= time ? path : []))
    const { ids, urls, hasEnvironment } = invalidatedSince(project, time)
    const { forceRerunTriggers } = project.vitest.config
    const triggers = forceRerunTriggers.filter((glob) => !project.config.setupFiles.includes(glob))
    const isTrigger = picomatch(triggers, { dot: true })
    const isBeyondVite = (path: string): boolean =>
      isTrigger(path) || (hasSpawned && !isKnownToVite(project, path))
    if (hasEnvironment || changed.some(isBeyondVite)) return undefined
    return { paths: [...changed, ...ids], urls }
  }
}
