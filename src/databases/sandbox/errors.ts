import { ContextError, lines, messageOf } from '../../support/errors.js'
import type { PgError } from './pg.js'
import { LOCK_WAIT_MS } from './settings.js'

// No message here has a query's text or values, and none has the server's error as its cause, which may.

const sandboxError = (what: string, fix: string): Error => new ContextError(lines(what, fix))
const withCode = (code: string | undefined, what: string, fix: string): PgError =>
  Object.assign(sandboxError(what, fix), code && { code })

export function lateError(label: string): Error {
  return sandboxError(
    `A query arrived after ${label} had ended, so the Postgres sandbox refused it.`,
    'Await all that a test starts, and stop its timers.',
  )
}

export function connectError(label: string, database: string, cause: unknown): Error {
  const { code } = cause as PgError
  return withCode(
    code,
    `The Postgres sandbox could not connect to ${database} for ${label}: ${messageOf(cause) || code}`,
    code === '53300'
      ? 'Each running test needs a connection, beside those of your pools. Lower `maxConcurrency`, `maxWorkers` or the size of the pools, or raise `max_connections`.'
      : 'Check that the server is running.',
  )
}

export function lostError(label: string, database: string, why: string, code?: string): Error {
  return withCode(
    code,
    `The connection of ${label} to ${database} was lost, and its rows with it: ${why}`,
    'Nothing was committed. The next test or suite gets a new connection.',
  )
}

export function uncontainedError(label: string, words: string, code?: string): Error {
  const verb =
    /^\w+( (index|database|transaction|prepared|system|tablespace))?/.exec(words)?.[0] ?? ''
  return withCode(
    code,
    `${verb.toUpperCase()} cannot run inside the transaction in which the Postgres sandbox keeps ${label}.`,
    'Run it while the context starts, or test it on a context that has no sandbox.',
  )
}

export function lockError(label: string, code: string): Error {
  const what =
    code === '40P01' ? 'is in a deadlock with' : `has waited ${LOCK_WAIT_MS} ms for a lock of`
  return withCode(
    code,
    `A statement of ${label} ${what} another test or suite, which may be on another worker.`,
    'Each keeps its locks to its end, as on a unique key that both write. Give them different keys, or run them one after the other.',
  )
}

export function roleError(label: string, user: string, cause: PgError): Error {
  return withCode(
    cause.code,
    `The Postgres sandbox could not give the connection of ${label} the role and the settings of a client (error ${cause.code}).`,
    `All clients of a database share that connection, which is logged in as ${user}. Grant ${user} the other roles.`,
  )
}

export function stalledError(label: string, ms: number): Error {
  return sandboxError(
    `A statement of ${label} has waited for a transaction on another client, which has done nothing for ${ms} ms.`,
    "In the Postgres sandbox a test's transactions take turns, so one cannot wait for another. End the first, or use its client for both.",
  )
}

export function noTurnError(label: string, suite: string, ms: number): Error {
  return sandboxError(
    `${label} has waited ${ms} ms for its turn on the rows that ${suite} wrote in beforeAll.`,
    'Concurrent tests under such a suite share its connection. Write those rows in beforeEach, or run the tests one after the other.',
  )
}

export function leftOpenError(label: string, what: string): Error {
  return sandboxError(
    `${label} ended with ${what}.`,
    'The Postgres sandbox has cleaned up, and nothing was committed. End each transaction and release each client in a `finally`, and await each query.',
  )
}

export function rightsError(label: string): Error {
  return sandboxError(
    `${label} has sent a statement that resets its role, which the Postgres sandbox refused.`,
    "All clients share one connection there, so it would have got another role's rights. Use isolateDatabase for such tests.",
  )
}
