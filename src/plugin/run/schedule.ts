import { groupBy } from '../../support/group-by.js'
import type { PlannedFile } from '../plan/plan.js'

/** The files that seem to use the same contexts. */
interface Group {
  readonly family: string
  /** The next file is the last. */
  readonly pending: PlannedFile[]
  workers: number
  /** What its first file took in a worker, starts and imports included. */
  coldMs: number | undefined
  /** What its files took once their context was warm. */
  warmMs: number
  warmFiles: number
}

/** One worker's place in a schedule. */
export interface Seat {
  group?: Group | undefined
  isWarm?: boolean
  /** How much of the list of finished contexts this worker has been told. */
  told: number
}

export interface Timing {
  readonly totalMs: number
  /** The part spent in tests and hooks, starts left out. */
  readonly testMs: number
}

export type Order = 'by-context' | 'as-given'

/** What a warm file costs beyond its tests, until one has been measured. */
const FILE_OVERHEAD_MS = 20

/** Hands the files of one project to the workers that ask for one. */
export class Schedule {
  readonly #maxSeats: number
  /** The next file is the last. In a given order, this holds all the files. */
  readonly #queue: PlannedFile[]
  /** Groups that no worker has begun, by family. Families that nobody has begun come first. */
  readonly #unclaimed: Map<string, Group[]>
  readonly #claimed = new Set<Group>()
  readonly #seats = new Set<Seat>()
  readonly #isEven: boolean
  #sharedLeft: number
  #mostSeats = 0
  #takeovers = 0
  #waiting: (() => void)[] = []

  /** For each context's name, the files that need it and have not ended. */
  readonly #needed = new Map<string, number>()
  #untraced = 0
  readonly #finished: string[] = []

  constructor(files: readonly PlannedFile[], order: Order, maxSeats: number) {
    const shared = files.filter((file) => !file.isolated)
    const grouped = order === 'by-context' ? shared : []
    const groups = [...groupBy(grouped, (file) => file.group).values()]
      .sort((a, b) => b.length - a.length)
      .map((members): Group => ({
        family: members[0]?.family ?? '',
        pending: members.toReversed(),
        workers: 0,
        coldMs: undefined,
        warmMs: 0,
        warmFiles: 0,
      }))
    this.#maxSeats = maxSeats
    this.#sharedLeft = shared.length
    this.#queue = files.filter((file) => order !== 'by-context' || file.isolated).reverse()
    this.#unclaimed = groupBy(groups, (group) => group.family)
    this.#isEven = (groups[0]?.pending.length ?? 0) - (groups.at(-1)?.pending.length ?? 0) <= 1
    for (const file of shared) this.#countNeeds(file, 1)
  }

  /** Whether a file that can share a worker has yet to begin. */
  get hasSharedFiles(): boolean {
    return this.#sharedLeft > 0
  }

  /** The next file for a worker, or nothing if it can no longer help. */
  async next(seat: Seat): Promise<PlannedFile | undefined> {
    const file = await this.#choose(seat)
    if (file && !file.isolated) this.#sharedLeft--
    return file
  }

  async #choose(seat: Seat): Promise<PlannedFile | undefined> {
    if (this.#seats.size >= this.#maxSeats && !this.#seats.has(seat)) return undefined
    this.#mostSeats = Math.max(this.#mostSeats, this.#seats.add(seat).size)
    for (;;) {
      const file =
        seat.group?.pending.pop() ?? this.#join(seat, this.#claim(seat)) ?? this.#queue.pop()
      if (file) return file
      const open = [...this.#claimed].filter((group) => group.pending.length > 0)
      const best = open.sort((a, b) => this.#gain(b) - this.#gain(a))[0]
      // Evenly spread contexts are promised at most one extra start for each worker after the first.
      if (!best || (this.#isEven && this.#takeovers >= this.#mostSeats - 1)) return undefined
      const unmeasured = open.filter((group) => group.coldMs === undefined)
      // A worker with nothing yet starts beside the others, which delays nobody.
      const blind = seat.group
        ? undefined
        : unmeasured.find((group) => group.pending.length > group.workers)
      const chosen = this.#gain(best) > 0 ? best : blind
      if (chosen) {
        this.#takeovers++
        return this.#join(seat, chosen)
      }
      if (unmeasured.length === 0) return undefined
      await new Promise<void>((wake) => this.#waiting.push(wake))
    }
  }

  done(seat: Seat, file: PlannedFile, { totalMs, testMs }: Timing): void {
    const { group } = seat
    if (!file.isolated) this.#countNeeds(file, -1)
    if (group && !file.isolated) {
      if (!seat.isWarm) group.coldMs ??= totalMs
      group.warmMs += seat.isWarm ? totalMs : testMs + FILE_OVERHEAD_MS
      group.warmFiles++
      seat.isWarm = true
    }
    this.#wake()
  }

  leave(seat: Seat): void {
    this.#seats.delete(seat)
    this.#wake()
  }

  /** Empties it, and returns the files that had not begun. */
  cancel(): PlannedFile[] {
    const groups = [...this.#claimed, ...[...this.#unclaimed.values()].flat()]
    const files = [...this.#queue.splice(0), ...groups.flatMap((group) => group.pending.splice(0))]
    this.#unclaimed.clear()
    this.#wake()
    return files
  }

  /** The names of the contexts that no file needs any more, of which this worker has not heard. */
  finishedSince(seat: Seat): string[] {
    if (this.#untraced > 0) return []
    const names = this.#finished.slice(seat.told)
    seat.told = this.#finished.length
    return names
  }

  #wake(): void {
    for (const wake of this.#waiting.splice(0)) wake()
  }

  /** A group that nobody has: of the worker's own family if there is one, since its parent is warm. */
  #claim(seat: Seat): Group | undefined {
    const own = seat.group && this.#unclaimed.get(seat.group.family)
    const family = own ?? this.#unclaimed.values().next().value
    const group = family?.shift()
    if (!family || !group) return undefined
    this.#unclaimed.delete(group.family)
    if (family.length > 0) this.#unclaimed.set(group.family, family)
    this.#claimed.add(group)
    return group
  }

  #join(seat: Seat, group: Group | undefined): PlannedFile | undefined {
    if (!group) return undefined
    group.workers++
    seat.group = group
    seat.isWarm = false
    return group.pending.pop()
  }

  /** How much sooner one more worker would end its first file than the others would end them all. */
  #gain({ pending, workers, coldMs, warmMs, warmFiles }: Group): number {
    if (coldMs === undefined) return 0
    return (pending.length * (warmMs / warmFiles)) / workers - coldMs
  }

  #countNeeds({ needs }: PlannedFile, change: 1 | -1): void {
    if (!needs) this.#untraced += change
    for (const name of needs ? [...needs.uses, ...needs.ancestors] : []) {
      const count = (this.#needed.get(name) ?? 0) + change
      this.#needed.set(name, count)
      if (count === 0) this.#finished.push(name)
    }
  }
}
