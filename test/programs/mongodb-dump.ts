// An index stays to the end of the file, and so does its collection. Those that the original has must be as they were.
import { pool } from './db'
import { Double, Long } from 'mongodb'

const db = pool.db()
const typed = (_, value) =>
  value === 'LONG' ? Long.fromInt(1) : value === 'DOUBLE' ? new Double(2) : value
export const send = (command) => db.command(JSON.parse(JSON.stringify(command), typed))
export async function dump() {
  const all = {}
  for (const { name, type, options } of await db
    .listCollections({ name: { $not: /^system/ } }, { promoteValues: false })
    .toArray()) {
    const indexes = type === 'view' ? [] : await db.collection(name).indexes()
    const documents = await db.collection(name).find({}, { raw: true }).toArray()
    if (type !== 'view' && documents.length === 0) continue
    all[name] = [
      options,
      indexes.filter((each) => each.name === 'seeded'),
      documents.map((bytes) => bytes.toString('hex')).sort(),
    ]
  }
  return all
}
