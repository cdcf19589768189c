import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir, userInfo } from 'node:os'
import { dirname, join } from 'node:path'
import { orNothing } from '../../../support/values.js'
import * as driver from '../driver.js'
import { createByFilling, snapshotCopy } from '../snapshot-copy.js'
import { SqliteSnapshots } from './snapshots.js'

// There is no server, so a folder stands in for one. Beside each copy lie its mark, its snapshots, and
// while a worker has it, a file with the id of that process.

const read = (path: string): string | undefined => orNothing(() => readFileSync(path, 'utf8'))
const isHeld = (path: string): boolean => driver.isRunning(Number(read(path)))

export const connect: driver.Connect = async (original, host) => {
  const folder = join(tmpdir(), `context-harness-sqlite-${userInfo().uid}`)
  if (dirname(original.database) === folder) return undefined
  mkdirSync(folder, { recursive: true, mode: 0o700 })
  const filesOf = (prefix: string): string[] =>
    readdirSync(folder)
      .map((name) => join(folder, name))
      .filter((path) => path.startsWith(prefix))
  const removeUnlessMark = (prefix: string): void => {
    for (const path of filesOf(prefix)) if (!path.endsWith('.mark')) rmSync(path)
  }
  const prefix = join(folder, driver.prefixOf(original))
  const lock = `${prefix}.lock`
  await driver.waitUntil(async () => {
    if (read(lock) && !isHeld(lock)) rmSync(lock, { force: true })
    return (
      orNothing(() => (writeFileSync(lock, String(process.pid), { flag: 'wx' }), true)) ?? false
    )
  })

  const server: driver.Server = {
    list: async () =>
      filesOf(prefix)
        .filter((path) => path.endsWith('.mark'))
        .map((path) => path.slice(0, -'.mark'.length))
        .map((name) => {
          const mark = driver.readMark(read(`${name}.mark`))
          // A worker ends with its run, though its id may stay listed for a while.
          return { name, mark, isInUse: isHeld(`${name}.pid`) && driver.isRunning(mark?.pid ?? 0) }
        }),
    create: (mark) => createByFilling(server, join(folder, driver.newNameFor(original)), mark),
    async reuse(name) {
      if (!existsSync(original.database)) throw driver.missingError(original)
      removeUnlessMark(name)
      writeFileSync(`${name}.pid`, String(process.pid))
      const snapshots = new SqliteSnapshots(host.root, original.database, name)
      return snapshotCopy(name, snapshots, async () => {
        snapshots.close()
        removeUnlessMark(`${name}.`)
      }).catch((error: unknown) => (snapshots.close(), Promise.reject(error)))
    },
    mark: async (name, mark) => writeFileSync(`${name}.mark`, JSON.stringify(mark)),
    drop: async (name) => filesOf(name).forEach((path) => rmSync(path, { force: true })),
    close: async () => rmSync(lock, { force: true }),
  }
  return server
}
