// Starts a PostgreSQL server of its own on loopback, from the programs that this machine has.
import { execFileSync, spawn } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'

export const HOW_TO_GET_POSTGRES =
  'Install PostgreSQL (`apt-get install postgresql`, or from conda-forge), or name the folder of its `initdb` in POSTGRES_BIN.'

/** The folder that has the server's programs, if there is one. Debian keeps them off the PATH. */
export function findPostgres() {
  const debian = '/usr/lib/postgresql'
  const folders = [
    process.env.POSTGRES_BIN,
    ...(process.env.PATH ?? '').split(delimiter),
    ...(existsSync(debian)
      ? readdirSync(debian).map((version) => join(debian, version, 'bin'))
      : []),
  ]
  return folders.find(
    (folder) =>
      folder && ['initdb', 'postgres', 'pg_dump'].every((name) => existsSync(join(folder, name))),
  )
}

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return port
}

/** PostgreSQL refuses to run as root. */
function unprivileged() {
  if (process.getuid?.() !== 0) return {}
  const [uid, gid] = ['-u', '-g'].map((flag) =>
    Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' })),
  )
  return { uid, gid }
}

export async function startPostgres(settings = {}) {
  const bin = findPostgres()
  if (!bin) throw new Error(`There is no PostgreSQL here. ${HOW_TO_GET_POSTGRES}`)
  const folder = mkdtempSync(join(tmpdir(), 'context-harness-postgres-'))
  const options = { ...unprivileged(), cwd: folder, env: { ...process.env, LC_ALL: 'C' } }
  const password = `secret-${randomUUID()}`
  writeFileSync(join(folder, 'password'), password)
  if (options.uid) chownSync(folder, options.uid, options.gid)
  const init = '-D data -U postgres -A scram-sha-256 --pwfile=password -E UTF8 --no-sync'
  execFileSync(join(bin, 'initdb'), init.split(' '), { ...options, stdio: 'pipe' })

  const port = await freePort()
  const all = {
    port,
    listen_addresses: '127.0.0.1',
    unix_socket_directories: '',
    fsync: 'off',
    ...settings,
  }
  const flags = Object.entries(all).flatMap(([name, value]) => ['-c', `${name}=${value}`])
  const server = spawn(join(bin, 'postgres'), ['-D', 'data', ...flags], {
    ...options,
    stdio: ['ignore', 'ignore', 'pipe'],
  })
  const exited = once(server, 'exit')
  await new Promise((resolve, reject) => {
    let log = ''
    server.stderr.on('data', (data) => {
      log = (log + data).slice(-4000)
      if (log.includes('ready to accept connections')) resolve()
    })
    server.on('exit', () => reject(new Error(`PostgreSQL did not start:\n${log}`)))
  })
  return {
    url: `postgres://postgres:${password}@127.0.0.1:${port}/postgres`,
    pid: server.pid,
    async stop() {
      server.kill('SIGQUIT')
      await exited
      rmSync(folder, { recursive: true, force: true })
    },
  }
}
