import { cpSync, rmSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'

/** Sample projects live in .tmp, and find the package in node_modules as a user's project would. */
export default function setup() {
  const from = dirname(createRequire(import.meta.url).resolve('context-harness/package.json'))
  rmSync('.tmp/projects', { recursive: true, force: true })
  for (const part of ['package.json', 'dist']) {
    const to = join('.tmp/projects/node_modules/context-harness', part)
    cpSync(join(from, part), to, { recursive: true })
  }
}
