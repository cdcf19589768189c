import { describe, expect, test } from 'vitest'
import { projectOn, REDIS } from '../support/databases'
import { filesOf } from '../support/project'

describe.skipIf(!REDIS.server)('isolateDatabase', () => {
  test('works with the package redis', async () => {
    const project = await projectOn(REDIS, {
      'a.test.ts': `import { createClient } from 'redis'
        const client = await createClient({ url: process.env.DATABASE_URL }).connect()
        afterAll(() => client.close())
        test.for([1, 2])('writes %i', async () => expect(await client.multi().rPush('notes', 'test').incr('count').exec()).toEqual([2, 1]))`,
    })
    await project.pass()
  })

  test('a BullMQ worker that stays up in a warm context gets only its own test’s jobs, beside another worker', async () => {
    const project = await projectOn(
      REDIS,
      {
        'contexts.ts': `import { Queue, Worker } from 'bullmq'
        const connection = { url: process.env.DATABASE_URL }
        export const done = []
        export let queue, consumer
        async function onContextStart() {
          queue = new Queue('mail', { connection })
          consumer = new Worker('mail', async (job) => job.name, { connection }).on('completed', (job) => done.push([job.id, job.name]))
          await Promise.all([queue.waitUntilReady(), consumer.waitUntilReady()])
        }
        const onContextClose = () => Promise.all([queue.close(), consumer.close()])
        export const shop = define('shop', { hooks: [{ onContextStart, onContextClose }] })`,
        ...filesOf(
          4,
          (index) => `import { done, queue, shop } from './contexts'
        testContext(shop)
        afterEach(() => void (done.length = 0))
        test('leaves a job behind', () => queue.add('left', {}, { delay: 500 }))
        test.for([1, 2])('gets its own %i', async (number) => {
          await queue.add('${index} ' + number, {}, { delay: 600 })
          await vi.waitUntil(() => done.length > 0, 20_000)
          expect(done).toEqual([['1', '${index} ' + number]])
        }, 30_000)`,
        ),
      },
      { test: 'maxWorkers: 2', inOrder: false },
    )
    const { log } = await project.pass()
    expect(log.filter((line) => line === 'start shop').length).toBeLessThanOrEqual(2)
  })
})
