import { SERVERS } from '../../scripts/servers.js'

const ALL = 'databases/contract|clients/'
/** The tests that need each server. */
const USERS = {
  postgres: `${ALL}|databases/(postgres|suites)|project/(guides|shop|page)`,
  mysql: `${ALL}|databases/mysql`,
  mongodb: `${ALL}|databases/mongodb`,
  redis: `${ALL}|databases/redis|project/shop`,
}

/** The URL of a role that is no superuser. Not every stack has `pg`, so it is loaded late. */
async function ownerOn(server: string) {
  const { role } = await import('./stores/postgres')
  return (await role(server, 'owner', 'createdb'))(server)
}

/** One server of each kind that the run needs. Each test makes a database of its own there. */
export default async function setup({ vitest, provide }) {
  const paths: string[] = vitest.state.getPaths()
  const needed = Object.entries(SERVERS).filter(([kind, { find, advice }]) => {
    if (!paths.some((path) => new RegExp(`/test/(${USERS[kind]})`).test(path))) return false
    if (find()) return true
    if (process.env.CI) throw new Error(advice)
    console.warn(`The tests of ${kind} are skipped. ${advice}`)
    return false
  })
  const started = []
  const results = await Promise.allSettled(
    needed.map(async ([kind, { start }]) => {
      const server = await start()
      started.push(server)
      provide(kind, server.url)
      if (kind === 'postgres') provide('postgresOwner', await ownerOn(server.url))
    }),
  )
  const stop = () => Promise.all(started.map((server) => server.stop()))
  const failure = results.find((each) => each.status === 'rejected')
  if (!failure) return stop
  await stop()
  throw failure.reason
}
