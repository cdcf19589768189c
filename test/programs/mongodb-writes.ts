import { beforeAll, beforeEach, expect, test } from 'vitest'
import { copy, pool } from './db'

const db = pool.db()
const of = (name) => db.collection(name)
const dump = () =>
  Promise.all(
    [...'a b c d e f g h i j'.split(' '), 'series'].map((name) => of(name).find().toArray()),
  )
const swap = async () => {
  for (const [from, to] of ['gx', 'hg', 'xh']) await db.renameCollection(from, to)
}
let seeded
beforeAll(async () => void (seeded = await dump()))
beforeEach(async () => expect(await dump()).toEqual(seeded))
test.for([
  () => {},
  () => of('a').updateOne({}, { $set: { n: 9 } }),
  () => of('a').insertOne({}),
  () => of('b').deleteMany({}),
  () => of('c').findOneAndUpdate({}, { $set: { n: 9 } }),
  () =>
    of('a')
      .aggregate([{ $merge: 'd' }])
      .toArray(),
  () =>
    of('a')
      .aggregate([{ $out: 'e' }])
      .toArray(),
  () =>
    pool.bulkWrite(
      ['f', 'j'].map((name) => ({ namespace: copy + '.' + name, name: 'deleteMany', filter: {} })),
    ),
  swap,
  async () => (await of('i').drop(), of('i').insertOne({})),
  () => of('series').insertOne({ at: new Date(5) }),
  () => of('many').insertOne({}),
  () => {},
])('write %#', (write) => write())
