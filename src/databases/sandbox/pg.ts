import type { EventEmitter } from 'node:events'
import type { Duplex } from 'node:stream'

// As much of `pg` as this folder needs, insides included, so that the package needs none of its types.

export interface Message {
  readonly text?: string
  readonly status?: 'I' | 'T' | 'E'
  readonly fields?: readonly unknown[]
}

export interface PgError extends Error {
  code?: string
}

/** The methods of a connection that send one message each. */
export type Sending =
  | 'query'
  | 'parse'
  | 'bind'
  | 'describe'
  | 'execute'
  | 'close'
  | 'sync'
  | 'sendCopyFail'
  | 'sendCopyFromChunk'
  | 'endCopyFrom'

/** The sender of protocol messages. */
export interface Connection extends EventEmitter, Record<Sending, (argument?: unknown) => void> {
  readonly stream: Duplex
  readonly parsedStatements: Record<string, string>
  connect(portOrPath: number | string, host?: string): void
  cancel(processId: number, secretKey: number): void
}

/** A query, a cursor or a stream: whatever a client hands its connection to. */
export interface Submittable {
  submit(connection: object): Error | null | void
  handleError(error: Error, connection: object): void
  callback?: ((error: Error | null, result?: unknown) => void) | undefined
  binary?: boolean
  readonly text?: string
  readonly values?: unknown[]
  readonly name?: string
  readonly rows?: number
  readonly cursor?: Submittable
  readonly _result?: { _types?: unknown }
}

export interface Login {
  readonly host: string
  readonly port: number
  readonly database: string
  readonly user: string
  readonly ssl?: unknown
  readonly sslnegotiation?: string
  readonly options?: string
  readonly application_name?: string
  readonly statement_timeout?: number | string | false
  readonly lock_timeout?: number | string | false
  readonly query_timeout?: number | false
}

export interface Client extends EventEmitter {
  readonly connection: Connection
  readonly connectionParameters: Login
  readonly password: unknown
  readonly processID: number
  readonly secretKey: number
  readonly binary?: boolean
  readonly readyForQuery?: boolean
  readonly _types: unknown
  readonly _ending: boolean
  readonly _queryable: boolean
  release?: (destroys?: unknown) => void
  connect(): Promise<unknown>
  query(...args: unknown[]): unknown
  end(...args: unknown[]): unknown
}

export interface ClientClass {
  new (config: object): Client
  readonly prototype: Client
  readonly Query: new (...args: unknown[]) => Submittable
}

export type Checkout = (
  error: Error | undefined,
  client?: Client,
  release?: Client['release'],
) => void

export interface Pool {
  readonly Client?: ClientClass
  connect(callback?: Checkout): unknown
}

/** Names a client's database, with nothing secret. */
export function databaseOf({ connectionParameters: { host, port, database } }: Client): string {
  return `${/^(127\.0\.0\.1|::1)$/.test(host) ? 'localhost' : host}:${port}/${database}`
}
