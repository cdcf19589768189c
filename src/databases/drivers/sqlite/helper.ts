import { createHash } from 'node:crypto'
import { readFileSync, rmSync } from 'node:fs'
import { createRequire } from 'node:module'

// A process of its own, which holds the harness's connections. File locks belong to a whole process, so
// two builds of SQLite in one worker would not see each other's, and could destroy a write-ahead log.

/** Copies one database over another, whose connections may stay open. With no `to`, it only waits for the lock. */
export interface Request {
  readonly from: string
  readonly to?: string
  /** Whether `to` is a new file that nobody has open, which the answer is to describe. */
  readonly isSnapshot?: boolean
}

export interface Answer {
  readonly error?: string
  readonly hash: string
  /** The tables that have rows. */
  readonly seeded: readonly string[]
}

interface Connection {
  exec(sql: string): unknown
  prepare(sql: string): { all(): { name: string }[] }
  backup(path: string, options: object): Promise<unknown>
  close(): void
}

const [, , client = '', graceMs] = process.argv
const loaded = createRequire(import.meta.url)(client) as (new (path: string) => Connection) & {
  DatabaseSync?: new (path: string) => Connection
  backup?(from: Connection, to: string, options: object): Promise<unknown>
}
const ALL_PAGES = 2 ** 30

async function using<T>(path: string, work: (connection: Connection) => T): Promise<Awaited<T>> {
  const connection = new (loaded.DatabaseSync ?? loaded)(path)
  try {
    connection.exec(`pragma busy_timeout = ${graceMs}`)
    return await work(connection)
  } finally {
    connection.close()
  }
}

async function answer({ from, to, isSnapshot }: Request): Promise<Answer> {
  if (isSnapshot && to) rmSync(to, { force: true })
  // A backup does not wait for a lock by itself.
  await using(isSnapshot ? from : (to ?? from), (each) => each.exec('begin exclusive; rollback'))
  if (to) {
    await using(from, (each) =>
      loaded.backup
        ? loaded.backup(each, to, { rate: ALL_PAGES })
        : each.backup(to, { progress: () => ALL_PAGES }),
    )
  }
  if (!isSnapshot || !to) return { hash: '', seeded: [] }
  const seeded = await using(to, (each) =>
    each
      .prepare(`select name from sqlite_master where type = 'table' and rootpage > 0`)
      .all()
      .map(({ name }) => name)
      .filter(
        (name) =>
          each.prepare(`select 1 from "${name.replaceAll('"', '""')}" limit 1`).all().length > 0,
      ),
  )
  // Without the header's journal mode, its counters of changes, and the version of its last writer.
  const bytes = readFileSync(to).fill(0, 18, 20).fill(0, 24, 28).fill(0, 40, 44).fill(0, 92, 100)
  return { hash: createHash('sha256').update(bytes).digest('hex'), seeded }
}

process.on('message', (request: Request) => {
  void answer(request)
    .catch((error: Error) => ({ error: error.message }))
    .then((result) => process.send?.(result))
})
