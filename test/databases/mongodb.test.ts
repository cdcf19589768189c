// @module-tag slow
import fc from 'fast-check'
import { Long } from 'mongodb'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { startMongodb } from '../../scripts/servers.js'
import { MONGODB, projectOn, SETUP, suiteFiles, suitesOf } from '../support/databases'
import { count, filesOf, program } from '../support/project'
import { using } from '../support/stores/mongodb'

const name = fc.constantFrom('notes', 'a', 'b', 'odd.näme ')
const small = fc.integer({ min: 1, max: 4 })
const on = (make: (name: string, n: number) => object) =>
  fc.tuple(name, small).map((args) => make(...args))

const command = fc.oneof(
  {
    weight: 5,
    arbitrary: on((insert, n) => ({
      insert,
      documents: [{ n }, { _id: n, n, nested: { list: [1.5, null] } }],
    })),
  },
  {
    weight: 2,
    arbitrary: on((update, n) => ({
      update,
      updates: [{ q: { n }, u: { $inc: { n: 1 } }, multi: true }],
    })),
  },
  // Types and an order of fields that a JavaScript object would lose.
  on((update) => ({
    update,
    updates: [
      {
        q: {},
        u: [
          { $set: { z: { $toLong: 1 } } },
          { $set: { 7: { $toDouble: 2 } } },
          { $set: { 3: { $toDecimal: '1.10' } } },
        ],
      },
    ],
  })),
  on((name, n) => ({ delete: name, deletes: [{ q: { n }, limit: 0 }] })),
  on((createIndexes, n) => ({
    createIndexes,
    indexes: [{ name: 'n', key: { n: n > 2 ? 1 : -1 }, unique: n % 2 === 0, sparse: true }],
  })),
  on((createIndexes) => ({
    createIndexes,
    indexes: [{ name: 'words', key: { text: 'text' }, collation: { locale: 'simple' } }],
  })),
  on((dropIndexes) => ({ dropIndexes, index: '*' })),
  on((collMod, n) => ({ collMod, validator: { n: { $ne: n } } })),
  on((collMod) => ({ collMod, validator: { typed: { $not: { $in: ['LONG', 'DOUBLE'] } } } })),
  on((create) => ({ create, collation: { locale: 'fr', strength: 2 } })),
  on((create) => ({ create, capped: true, size: 4096, max: 3 })),
  on((create) => ({ create, clusteredIndex: { key: { _id: 1 }, unique: true } })),
  on((viewOn, n) => ({ create: 'view', viewOn, pipeline: [{ $match: { n } }] })),
  on((drop) => ({ drop })),
  on((aggregate) => ({ aggregate, pipeline: [{ $out: 'b' }], cursor: {} })),
  fc.constantFrom({ drop: 'view' }, { dropDatabase: 1 }),
)

const USER = `import mongoose from 'mongoose'
export const User = mongoose.models.User ?? mongoose.model('User', new mongoose.Schema({ email: { type: String, unique: true } }))
export const connect = () => mongoose.connect(process.env.DATABASE_URL)
export const disconnect = () => mongoose.disconnect()
export async function holds() {
  await User.create({ email: 'a' })
  await expect(User.create({ email: 'a' })).rejects.toThrow('duplicate key')
}`

describe.skipIf(!MONGODB.server)('isolateDatabase on MongoDB', () => {
  test('after random commands in nested suites, each rewind gives exactly its checkpoint', async () => {
    const suites = fc.sample(suitesOf(command, 6), {
      seed: 1,
      numRuns: Number(process.env.MONGODB_CASES ?? 10),
    })
    const project = await projectOn(MONGODB, suiteFiles('mongodb-dump.ts', suites))
    await using(project.url, (db) =>
      db.collection('notes').createIndex({ other: 1 }, { name: 'seeded' }),
    )
    await project.pass()
  })

  test('an index that is made at first use stays to the end of its file, and a warm context makes it again for the next', async () => {
    const file = `import { register, shop } from './contexts'
      testContext(shop)
      test('has none yet', async () => expect(await pool.db().listCollections({ name: 'members' }).toArray()).toEqual([]))
      test('registers', () => register('a'))
      test('refuses a duplicate', async () => { await register('a'); await expect(register('a')).rejects.toThrow('duplicate') })`
    const project = await projectOn(MONGODB, {
      'contexts.ts': `let indexed
        export async function register(name) {
          const members = pool.db().collection('members')
          await (indexed ??= members.createIndex({ name: 1 }, { unique: true }))
          await members.insertOne({ name })
        }
        export const shop = define('shop')`,
      ...filesOf(2, () => file),
    })
    await project.pass()
  })

  test('documents that expire in the original are no change to it', async () => {
    const project = await projectOn(MONGODB, {
      'setup.ts': `process.env.ORIGINAL = process.env.DATABASE_URL\n${SETUP}`,
      'a.test.ts': `import { using } from './store'
        test('does what the server would', () => using(process.env.ORIGINAL, (db) => db.collection('sessions').deleteOne({ at: new Date(0) })))`,
    })
    await using(project.url, async (db) => {
      await db.collection('sessions').insertMany([{ at: new Date(0) }, { at: new Date() }])
      await db.collection('sessions').createIndex({ at: 1 }, { expireAfterSeconds: 9000 })
    })
    await project.pass()
  })

  test('a copy has the original’s validators, indexes, views and time series, for a user who logs in at the original', async () => {
    const project = await projectOn(MONGODB, {
      'a.test.ts': `test.for([1, 2])('has them %i', async () => {
        const [notes, view, series] = ['notes', 'seeds', 'series'].map((name) => pool.db().collection(name))
        await expect(write('seed')).rejects.toThrow('duplicate key')
        await expect(notes.insertOne({})).rejects.toThrow('validation')
        expect((await view.aggregate([{ $project: { type: { $type: '$one' } } }]).next()).type).toBe('long')
        await series.insertOne({ at: new Date() })
        expect([await view.countDocuments(), await series.countDocuments()]).toEqual([1, 2])
      })`,
    })
    await using(project.url, async (db) => {
      await db.collection('notes').createIndex({ text: 1 }, { unique: true })
      await db.command({ collMod: 'notes', validator: { text: { $exists: true } } })
      await db.createCollection('seeds', {
        viewOn: 'notes',
        pipeline: [{ $set: { one: { $literal: Long.fromInt(1) } } }],
      })
      await (
        await db.createCollection('series', { timeseries: { timeField: 'at' } })
      ).insertOne({ at: new Date(0) })
      await db.command({ createUser: 'local', pwd: 'hush', roles: [{ role: 'root', db: 'admin' }] })
      await db.command({ createUser: 'weak', pwd: 'hush', roles: ['dbOwner'] })
    })
    const as = (user: string) =>
      SETUP.replace(
        /\(process.*/,
        `('${project.url.replace(/\/\/.*@/, `//${user}:hush@`).replace(/\?.*/, '?readPreference=nearest&maxStalenessSeconds=90')}')`,
      )
    project.write({ 'setup.ts': as('local') })
    await project.pass()
    project.write({ 'setup.ts': as('weak') })
    expect((await project.fail()).output).toMatch(/too few rights to copy.*\n.*the role `root`/)
  })

  test.for([`{ reload: 'every-file' }`, false])(
    'Mongoose’s unique indexes hold in every test, with the plugin at %s',
    async (plugin) => {
      const tests = `test.for([1, 2])('holds %i', holds)
      test('drops it all', () => pool.db().dropDatabase())
      test('holds again', holds)`
      const imports = `import { connect, disconnect, holds, User } from './user'\n`
      const project = await projectOn(
        MONGODB,
        {
          'user.ts': USER,
          'a.test.ts': `${imports} afterAll(disconnect)
        test('connects late', async () => { await connect(); await User.init(); await holds() })
        ${tests}`,
          ...filesOf(2, () => `${imports} beforeAll(connect); afterAll(disconnect)\n${tests}`),
        },
        { plugin },
      )
      await project.pass()
    },
  )

  test('in a large seed, whose collections are hashed only once written, every kind of write is rewound, and a large collection gets one notice', async () => {
    const names = 'a b c d e f g h i j'.split(' ')

    const project = await projectOn(MONGODB, { 'a.test.ts': program('mongodb-writes.ts') })
    await using(project.url, async (db) => {
      for (const name of names) await db.collection(name).insertOne({ name })
      await db.createCollection('series', { timeseries: { timeField: 'at' } })
      await db.collection('many').insertMany(Array.from({ length: 10_000 }, () => ({})))
    })
    const { output } = await project.pass()
    expect(count(output, 'collection that tests write to has more than 10000 documents')).toBe(1)
  })

  describe('on a replica set', () => {
    let server
    beforeAll(async () => void (server = await startMongodb({ isReplicaSet: true })))
    afterAll(() => server?.stop())

    test('transactions commit and are rewound, and one that is left open fails its test alone', async () => {
      const project = await projectOn(
        { ...MONGODB, server: server.url },
        {
          'a.test.ts': `const notes = pool.db().collection('notes')
          test.for([1, 2])('commits %i', async () => {
            await pool.withSession((session) => session.withTransaction(() => notes.insertOne({ text: 'test' }, { session })))
            await sees('test')
          })
          test('leaves one open', async () => {
            const session = pool.startSession()
            session.startTransaction()
            await notes.updateOne({}, { $set: { text: 'open' } }, { session })
          })
          test('is clean', async () => { await sees(); await notes.updateOne({}, { $set: { text: 'free' } }) })`,
        },
      )
      const other = await MONGODB.create(server.url)
      await using(other, async (db) => {
        const session = db.client.startSession()
        session.startTransaction()
        await db.collection('notes').insertOne({}, { session })
        const { output } = await project.fail()
        expect(output).toMatch(/Tests +1 failed \| 3 passed/)
        expect(output).toContain('test "leaves one open" (a.test.ts) left a transaction open')
        await session.commitTransaction()
      })
    })
  })
})
