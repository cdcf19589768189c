import { createHash, randomBytes } from 'node:crypto'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { ContextError, lines } from '../../support/errors.js'
import { now, sleep } from '../../support/real-time.js'
import { orNothing } from '../../support/values.js'
import type { Address } from './address.js'

// What a kind of database must provide. A driver knows nothing of tests, suites or contexts.

/** What a driver gets from the process that it runs in. */
export interface Host {
  /** The project's folder, where the client is installed. */
  readonly root: string
  /** Warns the user, once in a run. */
  notice(what: string, fix: string): void
}

/** Connects to the server of an original, or resolves to nothing if the URL names a copy. */
export type Connect = (original: Address, host: Host) => Promise<Server | undefined>

/** What the harness writes on a copy, so that any later run can tell what it is. */
export interface Mark {
  /** The run that has used it last: the machine, the id of Vitest's main process, and the time if known. */
  readonly host: string
  readonly pid: number
  readonly began?: number | undefined
  /** Unique to whoever has taken it, who can thus tell that a second URL leads to the same server. */
  readonly holder?: string
  readonly takenAt?: number
  /** Whether it holds the data of a failed test, or an original as it was before a run changed that. */
  readonly isKept?: boolean | undefined
  readonly isOriginal?: boolean | undefined
}

export interface Listed {
  readonly name: string
  /** Undefined if its maker was killed before it had finished. */
  readonly mark: Mark | undefined
  readonly isInUse: boolean
}

/** The copies of one original. Whoever has connected has them to itself, until it closes. */
export interface Server {
  /** Only what the harness has made. */
  list(): Promise<Listed[]>
  create(mark: Mark): Promise<Copy>
  /** Makes a free copy equal to the original again, or rejects. `isRecent` says that this run has used it. */
  reuse(name: string, mark: Mark, isRecent: boolean): Promise<Copy>
  mark(name: string, mark: Mark): Promise<void>
  /** `isRecent` says that this run has used it, so that nobody else has since. */
  drop(name: string, isRecent: boolean): Promise<void>
  close(): Promise<void>
}

/** A worker's own database, with a stack of checkpoints. It counts as in use until the worker exits. */
export interface Copy {
  readonly name: string
  /** The tables that have rows in the original. */
  readonly seeded: readonly string[]
  /** What the application is to log in with, if that is not what it has given. */
  readonly loginFor?: ((address: Address) => Address) | undefined
  /** Adds a checkpoint and resolves to true, unless nothing has changed since the last one. */
  checkpoint(): Promise<boolean>
  /**
   * Keeps `depth` checkpoints, and returns to the last of them in place. With 0, it returns to the original's
   * state. Rejects if it cannot show that it has. `culprit` has made the changes.
   */
  rewind(depth: number, culprit: string): Promise<void>
  /** How many of the checkpoints a new copy could be brought to. */
  readonly restorable: number
  /**
   * Makes the copy anew under its name, and brings back `depth` checkpoints, or as many as it can. If that
   * ends connections, `cause` begins the error for a client that cannot connect again.
   */
  replace(depth: number, cause: string): Promise<void>
  /** Whether that has left a client without a connection, which a later file must not get. */
  readonly hasStrandedClient?: boolean
  /** Saves the present state outside the stack. Resolves to the way back to it, which ends the copy's use. */
  setAside(cause: string): Promise<() => Promise<void>>
  /** Throws if a test or a file has met something of another worker's. */
  check?(listener: string): Promise<void>
  /** A file begins, so the next rewind also undoes what has lasted for the one before. */
  beginFile?(): void
  /** Whether there is such a thing, which code that outlives the file may count on. */
  readonly hasFileState?: boolean
  /** The worker is ending. Another may get the copy, unless it `isKept` for the user. */
  release?(isKept: boolean): Promise<void>
  /** Whether the original has changed since the copy was made. */
  isOutdated(): Promise<boolean>
}

/** A command has failed. The message is the end of a sentence, and has no value from the database. */
export class ServerError extends ContextError {}

/** A test has done more than a rewind in place undoes. That is no fault, but the copy must be replaced. */
export class SchemaChangedError extends ServerError {
  constructor() {
    super('the schema has changed')
  }
}

/** A copy had work under way that did not end. That has been stopped, so a second try can succeed. */
export class LeftOpenError extends ContextError {}

/** How long the end of a test waits for a transaction that is under way. */
export const GRACE_MS = 1000
/** How long a server may take to accept a connection, and to answer. */
export const CONNECT_MS = 5000
export const ANSWER_MS = 120_000

export const COPY_NAME = /^harness_[\da-f]{12}_/

/** How the names of all copies of an original begin. */
export const prefixOf = ({ database }: Address): string =>
  `harness_${createHash('sha256').update(database).digest('hex').slice(0, 6)}`

/** It ends like the original's name, since some tools insist on a name that ends in `_test`. */
export function newNameFor(original: Address): string {
  const ending = original.database.toLowerCase().replaceAll(/\W/g, '_').slice(-32)
  return `${prefixOf(original)}${randomBytes(3).toString('hex')}_${ending}`
}

export function readMark(json: string | null | undefined): Mark | undefined {
  return orNothing(() => JSON.parse(json ?? '') as Mark | null) ?? undefined
}

export function findPeer(name: string, root: string): string | undefined {
  return [join(root, 'package.json'), import.meta.url]
    .map((from) => orNothing(() => createRequire(from).resolve(name)))
    .find(Boolean)
}

/** Loads the client that the harness's own connection uses. */
export function loadPeer(name: string, root: string, entry = ''): unknown {
  const path = findPeer(name + entry, root)
  if (path) return createRequire(path)(path)
  throw new ContextError(
    lines(
      `isolateDatabase needs the package "${name}" for its own connection, and that is not installed.`,
      `Run \`npm install --save-dev ${name}\`. Your application can go on using any client.`,
    ),
  )
}

/** Waits for the lock on a server's marks, which others hold while they make their copies. */
export async function waitUntil(tryToLock: () => Promise<boolean>): Promise<void> {
  for (const until = now() + ANSWER_MS; !(await tryToLock());) {
    if (now() > until) {
      throw new ContextError(
        `isolateDatabase has waited ${ANSWER_MS} ms while other workers made their copies. Make the seed smaller, or lower \`maxWorkers\`.`,
      )
    }
    await sleep(20)
  }
}

export function noticeSlowSeed(host: Host, kind: string, limit: string): void {
  host.notice(
    `a ${kind} has more than ${limit}, and each rewind takes time in proportion to those.`,
    "Seed less, or pass isolateDatabase the option `rewind: 'file'`.",
  )
}

export function requireName({ database, scheme }: Address): void {
  if (database) return
  throw new ContextError(
    `isolateDatabase got a URL that names no database. Put its name in the path, as in ${scheme}://localhost/shop_test. If your application reads the name from a variable of its own, see "Separate variables" in docs/servers.md.`,
  )
}

/** The client's error is not its cause, since that may hold the password. */
export function connectError(original: Address, error: unknown): Error {
  const { message, code } = error as { message?: string; code?: string }
  return new ContextError(
    lines(
      `isolateDatabase could not connect to ${original.label}: ${original.conceal(message || String(code))}`,
      'Check that the server is running, and that the URL has the right host, user and password.',
    ),
  )
}

export function missingError({ label }: Address): Error {
  return new ContextError(
    `The database ${label} does not exist, so isolateDatabase cannot copy it. Create and migrate it first, for example in a \`globalSetup\`.`,
  )
}

export function isRunning(pid: number): boolean {
  try {
    return pid > 0 && process.kill(pid, 0)
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM'
  }
}
