import { randomUUID } from 'node:crypto'
import { MongoClient, type Db } from 'mongodb'

export const name = 'mongodb'

export async function using<T>(url: string, work: (db: Db) => Promise<T>) {
  const client = new MongoClient(url)
  return work(client.db()).finally(() => client.close())
}

export async function create(server: string) {
  const url = server.replace('/admin?', `/test_${randomUUID().slice(0, 8)}?`)
  await using(url, (db) => db.collection('notes').insertOne({ text: 'seed' }))
  return url
}

export async function copiesOf(server: string, original: string) {
  const { databases } = await using(server, (db) => db.admin().listDatabases({ nameOnly: true }))
  const ending = `_${new URL(original).pathname.slice(1)}`
  return databases.map((each) => each.name).filter((each) => each.endsWith(ending))
}

export function open(url: string) {
  const pool = new MongoClient(url, { serverMonitoringMode: 'poll', maxPoolSize: 1 })
  const notes = pool.db().collection('notes')
  return {
    pool,
    write: async (text: string) => void (await notes.insertOne({ text })),
    read: async () => (await notes.find().toArray()).map((note) => note.text),
    close: () => pool.close(),
  }
}
