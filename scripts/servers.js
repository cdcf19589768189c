// Starts database servers of its own on loopback, from the programs that this machine has.
import { execFileSync, spawn } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { delimiter, dirname, join } from 'node:path'

/** The first folder that has all these programs: the one that a variable names, or one on the PATH. */
function find(variable, programs, more = []) {
  const folders = [process.env[variable], ...(process.env.PATH ?? '').split(delimiter), ...more]
  return folders.find(
    (folder) => folder && programs.every((name) => existsSync(join(folder, name))),
  )
}

/** Debian keeps these programs off the PATH. */
export function findPostgres() {
  const debian = '/usr/lib/postgresql'
  const versions = existsSync(debian) ? readdirSync(debian) : []
  const folders = versions.map((version) => join(debian, version, 'bin'))
  return find('POSTGRES_BIN', ['initdb', 'postgres', 'pg_dump'], folders)
}

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return port
}

/** A new folder, and the options for a program that runs in it. Most servers refuse to run as root. */
function workplace() {
  const cwd = mkdtempSync(join(tmpdir(), 'context-harness-server-'))
  const options = { cwd, env: { ...process.env, LC_ALL: 'C' }, stdio: 'pipe' }
  if (process.getuid?.() !== 0) return options
  const [uid, gid] = ['-u', '-g'].map((flag) =>
    Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' })),
  )
  chownSync(cwd, uid, gid)
  return { ...options, uid, gid }
}

async function start(program, args, options, isReady, url, signal = 'SIGKILL') {
  const server = spawn(program, args, options)
  const exited = once(server, 'exit')
  const crashes = []
  let log = ''
  await new Promise((resolve, reject) => {
    for (const stream of [server.stdout, server.stderr]) {
      stream.on('data', (data) => {
        const isUp = isReady.test((log += data))
        log = log.slice(-8000)
        crashes.push(...(String(data).match(/.*(terminated by signal|PANIC).*/g) ?? []))
        if (isUp) resolve()
      })
    }
    server.on('exit', () => reject(new Error(`${program} did not start:\n${log}`)))
  })
  // Its clients see only that their connections are lost.
  const tell = () => console.error(`${program} has ended by itself:\n${log}`)
  server.on('exit', tell)
  return {
    url,
    pid: server.pid,
    /** The lines of its log that tell of a crash. */
    crashes: () => crashes,
    async stop() {
      server.off('exit', tell).kill(signal)
      await exited
      rmSync(options.cwd, { recursive: true, force: true })
    },
  }
}

export async function startPostgres(settings = {}) {
  const bin = folderOf('postgres')
  const options = workplace()
  const password = `secret-${randomUUID()}`
  writeFileSync(join(options.cwd, 'password'), password)
  const init = '-D data -U postgres -A scram-sha-256 --pwfile=password -E UTF8 --no-sync'
  execFileSync(join(bin, 'initdb'), init.split(' '), options)
  if (settings.ssl) {
    const request =
      'req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout data/server.key -out data/server.crt'
    execFileSync('openssl', request.split(' '), options)
  }
  const port = await freePort()
  const all = {
    port,
    listen_addresses: '127.0.0.1',
    unix_socket_directories: '',
    fsync: 'off',
    max_prepared_transactions: 4,
    ...settings,
  }
  const flags = Object.entries(all).flatMap(([name, value]) => ['-c', `${name}=${value}`])
  const url = `postgres://postgres:${password}@127.0.0.1:${port}/postgres`
  return start(
    join(bin, 'postgres'),
    ['-D', 'data', ...flags],
    options,
    /ready to accept connections/,
    url,
    'SIGQUIT',
  )
}

export async function startRedis(...more) {
  const port = await freePort()
  const password = `secret-${randomUUID()}`
  const args = [
    '--bind',
    '127.0.0.1',
    '--port',
    port,
    '--save',
    '',
    '--requirepass',
    password,
    '--databases',
    256,
    ...more,
  ]
  const url = `redis://:${password}@127.0.0.1:${port}/0`
  return start(join(folderOf('redis'), 'redis-server'), args, workplace(), /Ready to accept/, url)
}

/** With `isReplicaSet`, it is the one member of a set, and so has transactions. */
export async function startMongodb({ isReplicaSet = false } = {}) {
  const port = await freePort()
  const args = [
    '--bind_ip',
    '127.0.0.1',
    '--port',
    port,
    '--dbpath',
    '.',
    '--nounixsocket',
    '--auth',
  ]
  const options = workplace()
  if (isReplicaSet) args.splice(-1, 1, '--replSet', 'set')
  const host = `127.0.0.1:${port}`
  const password = `secret-${randomUUID()}`
  const url = isReplicaSet
    ? `mongodb://${host}/admin?replicaSet=set`
    : `mongodb://root:${password}@${host}/admin?authSource=admin`
  const server = await start(
    join(folderOf('mongodb'), 'mongod'),
    args,
    options,
    /Waiting for connections/,
    url,
  )
  const { MongoClient } = await import('mongodb')
  const client = new MongoClient(`mongodb://${host}`, { directConnection: true })
  const admin = client.db('admin')
  await admin.command(
    isReplicaSet
      ? { replSetInitiate: { _id: 'set', members: [{ _id: 0, host }] } }
      : { createUser: 'root', pwd: password, roles: ['root'] },
  )
  while (!(await admin.command({ hello: 1 })).isWritablePrimary)
    await new Promise((resolve) => setTimeout(resolve, 50))
  await client.close()
  return server
}

/** MySQL or MariaDB, whichever `mysqld` is. Unless it `isDurable`, a commit does not wait for the disk. */
export async function startMysql({ isDurable = false } = {}) {
  const bin = folderOf('mysql')
  const program = join(bin, 'mysqld')
  const options = workplace()
  const common = ['--no-defaults', `--datadir=${join(options.cwd, 'data')}`]
  if (/MariaDB/.test(execFileSync(program, ['--version']).toString())) {
    const installer = join(dirname(bin), 'bin/mariadb-install-db')
    execFileSync(
      installer,
      [...common, '--auth-root-authentication-method=normal', '--skip-test-db'],
      options,
    )
  } else execFileSync(program, [...common, '--initialize-insecure'], options)
  const password = `secret-${randomUUID()}`
  const init = join(options.cwd, 'init.sql')
  writeFileSync(init, `alter user root@localhost identified by '${password}';\n`)
  const port = await freePort()
  const args = [
    ...common,
    '--bind-address=127.0.0.1',
    `--port=${port}`,
    '--socket=socket',
    '--loose-mysqlx=off',
    `--init-file=${init}`,
  ]
  if (!isDurable)
    args.push('--skip-log-bin', '--innodb-flush-log-at-trx-commit=0', '--loose-debug-no-sync')
  // MySQL encrypts the password with a key that this server has just made.
  const url = `mysql://root:${password}@127.0.0.1:${port}/mysql?allowPublicKeyRetrieval=true`
  return start(program, args, options, /mysqld: ready for connections/, url)
}

/** For each kind: how to find its programs, how to start it, and how to get it. */
export const SERVERS = {
  postgres: {
    find: findPostgres,
    start: startPostgres,
    advice:
      'Install PostgreSQL (`apt-get install postgresql`, or from conda-forge), or name the folder of its `initdb` in POSTGRES_BIN.',
  },
  mysql: {
    find: () => find('MYSQL_BIN', ['mysqld'], ['/usr/sbin']),
    start: startMysql,
    advice:
      'Install MariaDB (`apt-get install mariadb-server`) or MySQL (`mysql-server` from conda-forge), or name the folder of its `mysqld` in MYSQL_BIN.',
  },
  mongodb: {
    find: () => find('MONGODB_BIN', ['mongod']),
    start: startMongodb,
    advice:
      'Install MongoDB (`mongodb` from conda-forge), or name the folder of its `mongod` in MONGODB_BIN.',
  },
  redis: {
    find: () => find('REDIS_BIN', ['redis-server']),
    start: startRedis,
    advice:
      'Install Redis (`apt-get install redis-server`, or from conda-forge), or name the folder of its `redis-server` in REDIS_BIN.',
  },
}

function folderOf(kind) {
  const folder = SERVERS[kind].find()
  if (!folder) throw new Error(`There is no server for ${kind} here. ${SERVERS[kind].advice}`)
  return folder
}
