import { type Copy, type Mark, type Server } from './driver.js'

/** A database whose whole state can be taken as a snapshot, and made equal to one again. */
export interface Snapshots<Snapshot> {
  /** Reads the original. */
  ofOriginal(): Promise<Snapshot>
  /** Reads the copy. Resolves to nothing if that still equals `last`. */
  ofCopy(last: Snapshot): Promise<Snapshot | undefined>
  restore(snapshot: Snapshot): Promise<void>
  /** Drops all that the copy has. Saved snapshots stay. */
  clear(next: Snapshot): Promise<void>
  /** Frees what the server holds for snapshots, but for that of the ones which stay. */
  forget?(gone: readonly Snapshot[], staying: readonly Snapshot[]): Promise<void>
  /** Whether the original still equals a snapshot of it. */
  isCurrent(first: Snapshot): Promise<boolean>
  /** The tables that have rows. */
  seededIn(snapshot: Snapshot): readonly string[]
}

/** For a server whose `reuse` can fill any database. The mark comes first, so that a kill leaves nothing unmarked. */
export async function createByFilling(server: Server, name: string, mark: Mark): Promise<Copy> {
  await server.mark(name, mark)
  return server.reuse(name, mark, false).catch(async (error: unknown) => {
    await server.drop(name, true).catch(() => {})
    throw error
  })
}

/** A copy whose checkpoints are snapshots. Whatever it held before, it begins as the original is. */
export async function snapshotCopy<Snapshot>(
  name: string,
  database: Snapshots<Snapshot>,
  release?: Copy['release'],
): Promise<Copy> {
  const first = await database.ofOriginal()
  await database.restore(first).catch(async () => {
    await database.clear(first)
    await database.restore(first)
  })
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
    seeded: database.seededIn(first),
    release,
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
      await database.clear(checkpoints[depth] as Snapshot)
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
