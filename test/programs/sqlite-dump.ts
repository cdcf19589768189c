import { pool } from './db'

export const send = async (text) => pool.exec(text)
const kept = pool.prepare('select * from a')
export const dump = async () => [
  kept.all(),
  ...[
    'select name, sql from sqlite_master',
    'select length(what) from log',
    'select * from sqlite_sequence',
    'pragma user_version',
    "select text, rank from words('coffee')",
    'pragma integrity_check',
  ].map((text) => pool.prepare(text).all()),
]
