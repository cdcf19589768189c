import { fork, type ChildProcess } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, rmSync, statSync } from 'node:fs'
import { OWN_FILES } from '../../../internals/own-files.js'
import { ContextError, lines } from '../../../support/errors.js'
import { findPeer, GRACE_MS, ServerError } from '../driver.js'
import type { Snapshots } from '../snapshot-copy.js'
import type { Answer, Request } from './helper.js'

interface Snapshot extends Answer {
  readonly path: string
}

const LOCKED = `a transaction is still open after ${GRACE_MS} ms, or a connection holds the file for itself. End each transaction in a \`finally\``

function findClient(root: string): string {
  const [major = 0, minor = 0] = process.versions.node.split('.').map(Number)
  const hasBackup = major > 23 || minor >= (major === 22 ? 16 : major === 23 ? 8 : Infinity)
  const client = findPeer('better-sqlite3', root) ?? (hasBackup && 'node:sqlite')
  if (client) return client
  throw new ContextError(
    lines(
      'isolateDatabase needs the package "better-sqlite3" for its own connection, or the `node:sqlite` of Node 22.16 or later.',
      'Run `npm install --save-dev better-sqlite3`. Your application can go on using any client.',
    ),
  )
}

/** A snapshot is a file, which SQLite's own backup makes and brings back under open connections. */
export class SqliteSnapshots implements Snapshots<Snapshot> {
  readonly #helper: ChildProcess
  readonly #original: string
  readonly #copy: string
  #files = 0
  /** The original's files as they were when it last equalled the first snapshot. */
  #stamp = ''

  constructor(root: string, original: string, copy: string) {
    this.#original = original
    this.#copy = copy
    const args = [findClient(root), String(GRACE_MS)]
    this.#helper = fork(`${OWN_FILES}databases/drivers/sqlite/helper.js`, args, {
      execArgv: ['--no-warnings'],
      env: { ...process.env, NODE_OPTIONS: '', NODE_EXTRA_CA_CERTS: '', NODE_V8_COVERAGE: '' },
      stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
    })
    this.#helper.on('error', () => {}).unref()
  }

  ofOriginal(): Promise<Snapshot> {
    this.#stamp = this.#readStamp()
    return this.#save(this.#original)
  }

  async ofCopy(last: Snapshot): Promise<Snapshot | undefined> {
    const snapshot = await this.#save(this.#copy)
    return snapshot.hash === last.hash ? void rmSync(snapshot.path) : snapshot
  }

  async restore({ path }: Snapshot): Promise<void> {
    await this.#ask({ from: path, to: this.#copy })
  }

  /** A connection that is in a transaction would go on with the removed file. */
  async clear(): Promise<void> {
    await this.#ask({ from: this.#copy }).catch(
      (error: Error) => error.message === LOCKED && Promise.reject(error),
    )
    for (const ending of ['', '-wal', '-shm', '-journal'])
      rmSync(this.#copy + ending, { force: true })
  }

  async forget(gone: readonly Snapshot[], staying: readonly Snapshot[]): Promise<void> {
    for (const each of gone) if (!staying.includes(each)) rmSync(each.path)
  }

  async isCurrent(first: Snapshot): Promise<boolean> {
    if (this.#stamp === this.#readStamp()) return true
    if (!existsSync(this.#original)) return false
    const { path, hash } = await this.ofOriginal()
    rmSync(path)
    if (hash !== first.hash) this.#stamp = ''
    return hash === first.hash
  }

  seededIn = ({ seeded }: Snapshot): readonly string[] => seeded

  close(): void {
    this.#helper.kill()
  }

  #readStamp(): string {
    const stats = ['', '-wal'].map((ending) =>
      statSync(this.#original + ending, { bigint: true, throwIfNoEntry: false }),
    )
    return stats.map((each) => `${each?.ino} ${each?.size} ${each?.mtimeNs}`).join()
  }

  async #save(from: string): Promise<Snapshot> {
    const path = `${this.#copy}.${++this.#files}.snapshot`
    return { ...(await this.#ask({ from, to: path, isSnapshot: true })), path }
  }

  async #ask(request: Request): Promise<Answer> {
    const helper = this.#helper
    const stop = new AbortController()
    const { signal } = stop
    helper.channel?.ref()
    try {
      const ended = (): never => {
        throw new ServerError("the harness's process for SQLite has ended")
      }
      if (!helper.connected) ended()
      helper.send(request)
      const [answer] = (await Promise.race([
        once(helper, 'message', { signal }),
        once(helper, 'disconnect', { signal }).then(ended),
      ])) as [Answer]
      if (answer.error) throw new ServerError(/locked/.test(answer.error) ? LOCKED : answer.error)
      return answer
    } finally {
      stop.abort()
      helper.channel?.unref()
    }
  }
}
