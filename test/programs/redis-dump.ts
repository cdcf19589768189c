// Reads each key with the commands of its type, and not with the `DUMP` that the driver uses.
import { pool } from './db'

const READ = {
  string: ['get'],
  list: ['lrange', 0, -1],
  hash: ['hgetall'],
  set: ['smembers'],
  zset: ['zrange', 0, -1, 'withscores'],
}
export const send = (command) => pool.call(...command)
export async function dump() {
  const all = {}
  for (const key of await pool.keys('*')) {
    const type = await pool.type(key)
    const [name, ...rest] = READ[type] ?? []
    const value = await (name
      ? pool.callBuffer(name, key, ...rest)
      : pool.xinfo('stream', key, 'full'))
    all[key] = [
      type,
      type === 'set' ? value.map(String).sort() : value,
      Math.round((await pool.ttl(key)) / 100),
    ]
  }
  return all
}
