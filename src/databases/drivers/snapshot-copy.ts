import type { Address } from './address.js'
import { newNameFor, type Copy, type Mark, type Server } from './driver.js'

/** A database whose whole state can be taken as a snapshot, and made equal to one again. */
export interface Snapshots<Snapshot> {
  /** Reads the original. */
  ofOriginal(): Promise<Snapshot>
  /** Reads the copy. Resolves to nothing if that still equals `last`. */
  ofCopy(last: Snapshot): Promise<Snapshot | undefined>
  restore(snapshot: Snapshot): Promise<void>
  /** Drops all that the copy has. Saved snapshots stay. */
  clear(): Promise<void>
  /** Frees what the server holds for snapshots, but for that of the ones which stay. */
  forget?(gone: readonly Snapshot[], staying: readonly Snapshot[]): Promise<void>
  /** Whether the original still equals a snapshot of it. */
  isCurrent(first: Snapshot): Promise<boolean>
}

/** For a server whose `reuse` can fill any database. The mark comes first, so that a kill leaves nothing unmarked. */
export async function createByFilling(
  server: Server,
  original: Address,
  mark: Mark,
): Promise<Copy> {
  const name = newNameFor(original)
  await server.mark(name, mark)
  return server.reuse(name, mark, false).catch(async (error: unknown) => {
    await server.drop(name).catch(() => {})
    throw error
  })
}

/** A copy whose checkpoints are snapshots. Whatever it held before, it begins as the original is. */
export async function snapshotCopy<Snapshot>(
  name: string,
  database: Snapshots<Snapshot>,
): Promise<Copy> {
  const first = await database.ofOriginal()
  await database.restore(first)
  const checkpoints = [first]
  const aside: Snapshot[] = []
  const last = (): Snapshot => checkpoints.at(-1) as Snapshot
  const rewind = async (depth: number): Promise<void> => {
    await database.restore(checkpoints[depth] as Snapshot)
    const gone = checkpoints.splice(depth + 1)
    if (gone.length > 0) await database.forget?.(gone, [...checkpoints, ...aside])
  }
  return {
    name,
    async checkpoint() {
      const snapshot = await database.ofCopy(last())
      if (snapshot) checkpoints.push(snapshot)
      return snapshot !== undefined
    },
    rewind,
    get restorable() {
      return checkpoints.length - 1
    },
    async replace(depth) {
      await database.clear()
      await rewind(depth)
    },
    async setAside() {
      const snapshot = (await database.ofCopy(last())) ?? last()
      aside.push(snapshot)
      return () => database.restore(snapshot)
    },
    isOutdated: async () => !(await database.isCurrent(first)),
  }
}
