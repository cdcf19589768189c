import { findPostgres, HOW_TO_GET_POSTGRES, startPostgres } from '../../scripts/postgres-server.js'

/** One server for the tests in test/postgres, in which each file makes a database of its own. */
export default async function setup({ vitest, provide }) {
  if (
    !vitest.state
      .getPaths()
      .some((path) =>
        /\/test\/(postgres\/|databases\/|project\/guides|runner\/released)/.test(path),
      )
  )
    return undefined
  if (!findPostgres()) {
    if (process.env.CI) throw new Error(HOW_TO_GET_POSTGRES)
    return void console.warn(`The tests in test/postgres are skipped. ${HOW_TO_GET_POSTGRES}`)
  }
  const server = await startPostgres()
  provide('postgres', server.url)
  return () => server.stop()
}
