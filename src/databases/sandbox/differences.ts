import { noticeOnce } from '../../support/errors.js'
import { databaseOf, type Client } from './pg.js'
import type { Direct } from './wires.js'

// Where the sandbox cannot give a real database's answer, it says so, and imitates no further.

/** How the sandbox differs for each kind of statement. */
const DIFFERENCES = {
  'a `set_config` that lasts for the session':
    'Other clients may see that setting, or its own client may lose it.',
  'a function that changes a setting':
    'The setting may outlast its transaction, and reach other clients.',
  'a `SET` of the isolation level': 'Isolation levels have no effect.',
  'a `ROLLBACK TO` after a `SET` or a `NOTIFY`': 'Those still take effect at the commit.',
  'a statement beside a transaction with local settings':
    'Each may see or lose the settings and the role of the other.',
  'a statement of a role with settings of its own':
    'It gets those of the role that has connected first.',
  'a write beside an open transaction':
    'It is a part of that transaction, and is rolled back with it.',
  'a row lock beside an open transaction': "A test's clients never block or skip each other.",
  'a temporary table or `ON COMMIT`':
    'Nothing ever commits, and all clients of a test see the table.',
  'an advisory lock or a `LOCK`':
    "It is held until the test ends, and holds off none of the test's clients.",
  'a query for the id of a transaction': 'A whole test is one transaction.',
  'a failure or a `ROLLBACK` among several statements in one query':
    'The earlier ones are not undone.',
  'a `PREPARE`': 'All clients of a test share the statement, and it ends with the test.',
  'a `BEGIN` or a `COMMIT` with unknown words':
    'The server never sees it, and might have refused it.',
  'a write of a fixture that outlives its test':
    'Its rows go with the first test that uses the fixture.',
} as const

export type Difference = keyof typeof DIFFERENCES

export function noticeDifference(kind: Difference, label: string): void {
  noticeOnce(
    kind,
    `${label} has sent ${kind}, for which the Postgres sandbox differs from a real database.`,
    `${DIFFERENCES[kind]} Use isolateDatabase for such tests.`,
  )
}

const WRITES = /\b(insert\s+into|(?<!\b(for|key)\s+)update\s|delete\s+from|merge\s+into|truncate)/i
const SETS = /\bset_config\b|\bset\s+(local|role)\b/i

/** The differences that a statement's text shows, wherever it runs. */
const PATTERNS: readonly (readonly [RegExp, Difference])[] = [
  [
    /\bset_config\s*\((?!(?:[^()]|\([^()]*\))*,\s*true\s*\))/i,
    'a `set_config` that lasts for the session',
  ],
  [/\bset\s+(local\s+)?transaction_isolation\b/i, 'a `SET` of the isolation level'],
  [
    /\bcreate\s+(\w+\s+)?temp(orary)?\s|\binto\s+temp(orary)?\s|\bon\s+commit\b/i,
    'a temporary table or `ON COMMIT`',
  ],
  [/^\s*prepare\s/i, 'a `PREPARE`'],
  [/\bpg_(try_)?advisory_(xact_)?lock/i, 'an advisory lock or a `LOCK`'],
  [
    /\b(txid_current|pg_current_xact_id|pg_current_snapshot)/i,
    'a query for the id of a transaction',
  ],
]

/** All the words that the statements which begin and end a transaction can have. */
export const CONTROL =
  /^((begin|start|commit|end|rollback|abort|work|transaction|and|no|chain|isolation|level|serializable|repeatable|read|(un)?committed|write|only|not|deferrable)( |$))+$/

/** A long statement is mostly values. */
const MAX_READ = 10_000

/** The application's functions and procedures, by name. */
const FUNCTIONS = `select lower(proname) as name, string_agg(pg_get_functiondef(p.oid), ' ') as text
  from pg_proc p join pg_language l on l.oid = prolang
  where p.oid >= 16384 and prokind in ('f', 'p') and lanname not in ('c', 'internal') group by 1`
const ROLE_SETTINGS =
  'select from pg_db_role_setting join pg_roles r on r.oid = setrole where rolname = any($1)'

/** Reads what statements may do, from their text and from that of the functions which they call. */
export class Reader {
  readonly #direct: Direct
  readonly #functions = new Map<string, Map<string, string>>()
  readonly #roles = new Set<string>()

  constructor(direct: Direct) {
    this.#direct = direct
  }

  /** A context may have migrated. */
  forget(): void {
    this.#functions.clear()
  }

  /** Returns a promise if the server must first be asked about a client's database or role. */
  prepare(client: Client, login: string, label: string): Promise<unknown> | undefined {
    const database = databaseOf(client)
    const { user } = client.connectionParameters
    const ask = (text: string, values?: unknown[]): Promise<readonly Record<string, string>[]> =>
      this.#direct(client, text, values).then(
        ({ rows }) => rows,
        () => [],
      )
    const asked: Promise<unknown>[] = []
    if (!this.#functions.has(database)) {
      const functions = new Map<string, string>()
      this.#functions.set(database, functions)
      asked.push(
        ask(FUNCTIONS).then((rows) =>
          rows.map(({ name = '', text = '' }) => functions.set(name, text)),
        ),
      )
    }
    if (user !== login && !this.#roles.has(user)) {
      this.#roles.add(user)
      const warn = (): void =>
        noticeDifference('a statement of a role with settings of its own', label)
      asked.push(ask(ROLE_SETTINGS, [[user, login]]).then((rows) => rows.length > 0 && warn()))
    }
    return asked.length > 0 ? Promise.all(asked) : undefined
  }

  read(client: Client, statement: string): { differences: Difference[]; mayWrite: boolean } {
    const text = statement.slice(0, MAX_READ)
    const functions = this.#functions.get(databaseOf(client))
    const calls = functions?.size ? [...text.matchAll(/(\w+)"?\s*\(/g)] : []
    const called = calls.map(([, name = '']) => functions?.get(name.toLowerCase()) ?? '').join('')
    const all = text + called
    const differences = PATTERNS.filter(([pattern]) => pattern.test(all)).map(([, kind]) => kind)
    if (SETS.test(called)) differences.push('a function that changes a setting')
    return { differences, mayWrite: WRITES.test(all) }
  }
}
