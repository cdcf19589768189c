import { createHash } from 'node:crypto'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import type { TestProject } from 'vitest/node'
import { orNothing } from '../../support/values.js'
import { CACHE_FOLDER } from './replay.js'

const hash = (data: string): string => createHash('sha256').update(data).digest('hex')

/**
 * Something that one run leaves for the next, unless Vitest's cache is off. It is only a cache itself, so
 * a note that cannot be read or written costs time and nothing else.
 */
export class Note {
  readonly #path: string | undefined
  readonly #sources: () => readonly string[]

  /** The note lapses when one of its `sources` changes. */
  constructor(
    { name, vitest }: TestProject,
    folder: string,
    subject: string,
    sources: () => readonly string[],
  ) {
    // One file for each note, so that runs side by side overwrite nothing of each other's.
    const file = hash(`${name}\0${subject}`).slice(0, 16)
    const { cache, root } = vitest.config
    this.#path = cache === false ? undefined : join(root, CACHE_FOLDER, folder, file)
    this.#sources = sources
  }

  /** Undefined if there is none, or if it has lapsed. */
  read(): string[] | undefined {
    const path = this.#path
    const [version, ...lines] =
      (path && orNothing(() => readFileSync(path, 'utf8')))?.split('\n') ?? []
    return version && version === this.#version() ? lines : undefined
  }

  write(...lines: readonly (string | number)[]): void {
    const path = this.#path
    if (!path) return
    orNothing(() => {
      mkdirSync(dirname(path), { recursive: true })
      writeFileSync(path, [this.#version(), ...lines].join('\n'))
    })
  }

  #version(): string {
    return hash(this.#sources().join('\0'))
  }
}
