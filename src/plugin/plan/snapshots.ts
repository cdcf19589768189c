import { existsSync, readFileSync } from 'node:fs'
import { basename, dirname, join, resolve } from 'node:path'
import type { TestProject } from 'vitest/node'
import { orNothing } from '../../support/values.js'
import { importedBy, type Module } from './module-graph.js'

const ANY = /\.to(Match|ThrowErrorMatching)(Inline|File)?Snapshot\(/
const STORED = /^(?!\s*\/\/).*\.to(Match|ThrowErrorMatching)Snapshot\(/gm
const EMPTY_INLINE = /^(?!\s*\/\/).*\.to(Match|ThrowErrorMatching)InlineSnapshot\(\s*\)/m
const IN_FILE = /\.toMatchFileSnapshot\(\s*['"]([^'"]+)/g

/** Whether a test file's text shows that it will write a snapshot. One that a loop or a helper adds is missed. */
export function writesSnapshots({ config, vitest }: TestProject, file: Module): boolean {
  const { updateSnapshot, resolveSnapshotPath } = vitest.config.snapshotOptions
  const { path, source } = file
  if (updateSnapshot === 'none') return false
  if (updateSnapshot === 'all') return [...importedBy([file])].some((each) => ANY.test(each.source))
  if (!ANY.test(source)) return false
  const store =
    resolveSnapshotPath?.(path, '.snap', { config } as never) ??
    join(dirname(path), '__snapshots__', `${basename(path)}.snap`)
  const stored = orNothing(() => readFileSync(store, 'utf8'))?.match(/^exports\[/gm)?.length ?? 0
  return (
    EMPTY_INLINE.test(source) ||
    (source.match(STORED)?.length ?? 0) > stored ||
    [...source.matchAll(IN_FILE)].some(([, name = '']) => !existsSync(resolve(dirname(path), name)))
  )
}
