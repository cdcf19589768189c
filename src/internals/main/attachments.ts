import { copyFileSync, existsSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, join, resolve } from 'node:path'

interface Artifact {
  readonly annotation?: { readonly attachment?: { path?: string } }
  readonly attachments?: readonly { path?: string }[]
}

/** Vitest copies an attached file as it hears of it. If it hears late, the test may have changed or removed the file. */
export class Attachments {
  readonly #root: string
  readonly #folders: string[] = []

  constructor(root: string) {
    this.#root = root
  }

  /** The same artifact, with copies of its files as they are now. */
  save(given: unknown): unknown {
    const artifact = structuredClone(given) as Artifact
    for (const attachment of [artifact.annotation?.attachment, ...(artifact.attachments ?? [])]) {
      const path = attachment?.path && resolve(this.#root, attachment.path)
      // Vitest itself deals with a URL, and reports a missing file.
      if (!path || !existsSync(path)) continue
      const folder = mkdtempSync(join(tmpdir(), 'context-harness-'))
      this.#folders.push(folder)
      const copy = join(folder, basename(path))
      try {
        copyFileSync(path, copy)
        attachment.path = copy
      } catch {
        // Vitest meets the same error, and reports it.
      }
    }
    return artifact
  }

  remove(): void {
    for (const folder of this.#folders.splice(0)) rmSync(folder, { recursive: true, force: true })
  }
}
