import { ContextError, lines } from '../../../support/errors.js'
import type { Address } from '../address.js'
import * as driver from '../driver.js'
import { createByFilling, snapshotCopy } from '../snapshot-copy.js'
import { Connection, identifier, literal, Refusal } from './connection.js'
import { MysqlSnapshots } from './snapshots.js'

/** A database has no comment in MySQL, so the marks have a table. It is there while any copy is. */
const HOME = 'context_harness'
const MARKS = `${HOME}.copies`
const ACCESS_DENIED = [1044, 1142, 1227]

export const connect: driver.Connect = async (original, host) => {
  driver.requireName(original)
  if (driver.COPY_NAME.test(original.database)) return undefined
  const admin = await Connection.open(original, host.root)
  try {
    await driver.waitUntil(
      async () => (await admin.ask(`select get_lock('${HOME}', 1)`))[0]?.[0] === '1',
    )
    await admin.run(
      `create database if not exists ${HOME}`,
      `create table if not exists ${MARKS} (name varchar(64) primary key, mark text)`,
    )
    return new MysqlServer(original, host, admin)
  } catch (error) {
    await admin.close()
    throw explained(error, original)
  }
}

function explained(error: unknown, { label }: Address): unknown {
  if (!(error instanceof Refusal) || !ACCESS_DENIED.includes(error.errno)) return error
  return new ContextError(
    lines(
      `isolateDatabase has too few rights to copy ${label}: ${error.message}`,
      'It makes and drops databases, with their triggers and routines. Pass it the URL of a user with all privileges, such as root.',
    ),
  )
}

class MysqlServer implements driver.Server {
  readonly #original: Address
  readonly #host: driver.Host
  readonly #admin: Connection

  constructor(original: Address, host: driver.Host, admin: Connection) {
    this.#original = original
    this.#host = host
    this.#admin = admin
  }

  async list(): Promise<driver.Listed[]> {
    const rows = await this.#admin.ask(`select name, mark, is_used_lock(name) is not null
        or exists(select 1 from information_schema.processlist where cast(db as binary) = cast(name as binary))
      from ${MARKS} where name like '${driver.prefixOf(this.#original)}%'`)
    return rows.map(([name, mark, isInUse]) => ({
      name: name ?? '',
      mark: driver.readMark(mark),
      isInUse: isInUse === '1',
    }))
  }

  create(mark: driver.Mark): Promise<driver.Copy> {
    return createByFilling(this, driver.newNameFor(this.#original), mark).catch((error: unknown) =>
      Promise.reject(explained(error, this.#original)),
    )
  }

  async reuse(name: string): Promise<driver.Copy> {
    const { database } = this.#original
    const found = await this.#admin.ask(
      `select 1 from information_schema.schemata where schema_name = ${literal(database)}`,
    )
    if (found.length === 0) throw driver.missingError(this.#original)
    const connection = await Connection.open(this.#original, this.#host.root)
    try {
      await connection.run(`do get_lock('${name}', 0)`, `create database if not exists ${name}`)
      // It saves a write to the disk for each statement, where the user may do it.
      await connection.run('set sql_log_bin = 0').catch(() => {})
      return await snapshotCopy(name, new MysqlSnapshots(connection, this.#host, database, name))
    } catch (error) {
      await connection.close()
      throw error
    }
  }

  async mark(name: string, mark: driver.Mark): Promise<void> {
    await this.#admin.run(
      `replace into ${MARKS} values (${literal(name)}, ${literal(JSON.stringify(mark))})`,
    )
  }

  async drop(name: string): Promise<void> {
    await this.#admin.run(
      `drop database if exists ${identifier(name)}`,
      `delete from ${MARKS} where name = ${literal(name)}`,
    )
  }

  async close(): Promise<void> {
    try {
      const [left, tables] = await this.#admin.run(
        `select 1 from ${MARKS} limit 1`,
        `show tables from ${HOME}`,
      )
      if (left?.length === 0 && tables?.length === 1) await this.#admin.run(`drop database ${HOME}`)
    } finally {
      await this.#admin.close()
    }
  }
}
