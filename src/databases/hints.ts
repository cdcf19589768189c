import { noticeInRun } from '../isolation/first-in-run.js'
import { printable } from '../support/errors.js'
import { isObject } from '../support/values.js'
import type { Database } from './database.js'

// Failures whose cause is the isolation of a database, and whose own message would not lead there.

const DUPLICATE = /duplicate (key|entry)|unique constraint/i
const FLUSH_REFUSED = /NOPERM.*'(flushall|swapdb)'/i

/** Clients put a table's name in one of these, and ORMs wrap their client's error. */
const FIELDS = [
  'message',
  'table',
  'sql',
  'query',
  'meta',
  'modelName',
  'cause',
  'parent',
  'driverError',
]

function textOf(error: unknown, depth = 0): string {
  if (typeof error === 'string') return error
  if (!isObject(error) || depth > 4) return ''
  return FIELDS.map((field) => textOf(Reflect.get(error, field), depth + 1)).join(' ')
}

export function explain(errors: readonly unknown[], databases: readonly Database[]): void {
  const text = errors.map((error) => textOf(error)).join(' ')
  if (FLUSH_REFUSED.test(text)) {
    noticeInRun(
      "Redis has refused a command that would have emptied the original, and every other worker's copy.",
      'Delete that clean-up, since each test is rewound, or write `flushdb` in place of `flushall`.',
    )
  }
  if (!DUPLICATE.test(text)) return
  const words = ` ${wordsOf(text)} `
  for (const { copy, copies } of databases) {
    const table = copy.seeded.find((name) => words.includes(` ${wordsOf(name)} `))
    if (table === undefined) continue
    noticeInRun(
      `a test has failed on a duplicate key in a table that the original, ${copies.original.label}, has rows in. Every test begins with those rows.`,
      `If an earlier run without isolateDatabase has left them, as it may have in ${printable(table)}, delete them from the original.`,
    )
  }
}

/** So that `notes` is found in `notes_text_key` and in `shop.notes`. */
const wordsOf = (text: string): string =>
  text
    .toLowerCase()
    .replaceAll(/[^\p{L}\d]+/gu, ' ')
    .trim()
