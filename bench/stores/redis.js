import Redis from 'ioredis'

export const create = (server, name) => server.replace(/0$/, name === 'wipe' ? '1' : '0')

export function open(url) {
  const redis = new Redis(url)
  return {
    work: async () => {
      for (const key of ['a', 'b', 'c']) await redis.set(key, 'test')
    },
    wipe: () => redis.flushdb(),
  }
}
