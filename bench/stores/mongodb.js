import { MongoClient } from 'mongodb'

const NAMES = Array.from({ length: 50 }, (_, index) => `c${index}`)
const seed = () => Array.from({ length: 10 }, (_, index) => ({ owner: `seed ${index}` }))

export async function create(server, name) {
  const url = server.replace('/admin?', `/${name}?`)
  const client = new MongoClient(url)
  for (const each of NAMES) await client.db().collection(each).insertMany(seed())
  await client.close()
  return url
}

export async function open(url) {
  const db = (await new MongoClient(url).connect()).db()
  return {
    work: async () => {
      for (const name of NAMES.slice(0, 3)) await db.collection(name).insertOne({ owner: 'test' })
    },
    wipe: async () => {
      for (const name of NAMES) {
        await db.collection(name).deleteMany({})
        await db.collection(name).insertMany(seed())
      }
    },
  }
}
