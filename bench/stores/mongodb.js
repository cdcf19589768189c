import { MongoClient } from 'mongodb'

const NAMES = Array.from({ length: 50 }, (_, index) => `c${index}`)
const seed = (length = 10) => Array.from({ length }, (_, index) => ({ owner: `seed ${index}` }))

/** `others` is how many documents each collection gets that no test writes to. */
export async function create(server, name, others) {
  const url = server.replace('/admin?', `/${name}?`)
  const client = new MongoClient(url)
  for (const [index, each] of NAMES.entries())
    await client
      .db()
      .collection(each)
      .insertMany(seed(index < 3 ? 10 : others))
  await client.close()
  return url
}

export async function open(url) {
  const db = (await new MongoClient(url).connect()).db()
  return {
    work: async (collections) => {
      for (const name of NAMES.slice(0, collections ?? 3))
        await db.collection(name).insertOne({ owner: 'test' })
    },
    wipe: async () => {
      for (const name of NAMES) {
        await db.collection(name).deleteMany({})
        await db.collection(name).insertMany(seed())
      }
    },
  }
}
