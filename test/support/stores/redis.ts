import Redis from 'ioredis'

export const name = 'redis'

export async function using<T>(url: string, work: (redis: Redis) => Promise<T>) {
  const redis = new Redis(url)
  return work(redis).finally(() => redis.disconnect())
}

/** Originals take the low numbers. */
export async function create(server: string) {
  const url = server.replace(/0$/, String(await using(server, (redis) => redis.incr('originals'))))
  await using(url, (redis) => redis.rpush('notes', 'seed'))
  return url
}

const MARKS = `for number = 1, 255 do
    redis.call('select', number)
    if redis.call('exists', 'context-harness:copies') > 0 then return redis.call('hgetall', 'context-harness:copies') end
  end
  return {}`

export async function copiesOf(server: string, original: string) {
  const fields = (await using(server, (redis) => redis.eval(MARKS, 0))) as string[]
  const number = original.split('/').at(-1)
  return fields.filter((_, at) => at % 2 === 0 && JSON.parse(fields[at + 1]).original === number)
}

export function open(url: string) {
  const pool = new Redis(url, { lazyConnect: true })
  return {
    pool,
    write: async (text: string) => void (await pool.rpush('notes', text)),
    read: () => pool.lrange('notes', 0, -1),
    close: async () => pool.disconnect(),
  }
}
