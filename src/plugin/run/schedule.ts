import { groupBy, sumOf } from '../../support/collections.js'
import type { PlannedFile } from '../plan/plan.js'
import type { StartCosts } from './start-costs.js'

/** The files that seem to use the same contexts. */
interface Group {
  readonly family: string
  /** The next file is the last. */
  readonly pending: PlannedFile[]
  workers: number
  /** What it took a worker to get ready for the group's tests, starts and imports included, and when it was. */
  start: { readonly ms: number; readonly endedAt: number } | undefined
  /** What the files took once their context was warm. */
  warmMs: number
  warmFiles: number
}

/** What a schedule knows of one worker. */
export interface WorkerSlot {
  group?: Group | undefined
  isWarm?: boolean
  /** How many of the finished contexts this worker has been told of. */
  finishedTold: number
}

export interface Timing {
  readonly totalMs: number
  /** The part spent in tests and hooks, starts left out. */
  readonly testMs: number
}

/** How the files of one project are to be spread over workers. */
export interface Policy {
  readonly order: 'by-context' | 'as-given'
  readonly maxSlots: number
  readonly costs: StartCosts | undefined
}

/** What a warm file costs beyond its tests, until one has been measured. */
const FILE_OVERHEAD_MS = 20
const RECONSIDER_MS = 50

export const expectedMs = (files: readonly PlannedFile[]): number =>
  sumOf(files, ({ lastMs = 0 }) => lastMs + FILE_OVERHEAD_MS)

/** Hands the files of one project to the workers that ask for one. */
export class Schedule {
  readonly #maxSlots: number
  readonly #costs: StartCosts | undefined
  /** The next file is the last. In a given order, this holds all the files. */
  readonly #queue: PlannedFile[]
  /** Groups that no worker has begun, by family. Families that nobody has begun come first. */
  readonly #unclaimed: Map<string, Group[]>
  readonly #claimed = new Set<Group>()
  readonly #slots = new Set<WorkerSlot>()
  readonly #isEven: boolean
  #sharedLeft: number
  #mostSlots = 0
  #takeovers = 0
  #waiting: (() => void)[] = []

  /** For each context's name, the files that need it and have not ended. */
  readonly #needed = new Map<string, number>()
  #untraced = 0
  readonly #finished: string[] = []

  constructor(files: readonly PlannedFile[], { order, maxSlots, costs }: Policy) {
    const shared = files.filter((file) => !file.isolated)
    const grouped = order === 'by-context' ? shared : []
    const groups = [...groupBy(grouped, (file) => file.group).values()]
      .sort((a, b) => expectedMs(b) - expectedMs(a))
      .map((members): Group => ({
        family: members[0]?.family ?? '',
        pending: members.toReversed(),
        workers: 0,
        start: undefined,
        warmMs: 0,
        warmFiles: 0,
      }))
    this.#maxSlots = maxSlots
    this.#costs = costs
    this.#sharedLeft = shared.length
    this.#queue = files.filter((file) => order !== 'by-context' || file.isolated).reverse()
    this.#unclaimed = groupBy(groups, (group) => group.family)
    const sizes = groups.map(({ pending }) => pending.length)
    this.#isEven = Math.max(...sizes) - Math.min(...sizes) <= 1
    for (const file of shared) this.#countNeeds(file, 1)
  }

  /** Whether a file that can share a worker has yet to begin. */
  get hasSharedFiles(): boolean {
    return this.#sharedLeft > 0
  }

  /** The next file for a worker, or nothing if it can no longer help. */
  async next(slot: WorkerSlot): Promise<PlannedFile | undefined> {
    const file = await this.#choose(slot)
    if (file && !file.isolated) this.#sharedLeft--
    return file
  }

  async #choose(slot: WorkerSlot): Promise<PlannedFile | undefined> {
    if (this.#slots.size >= this.#maxSlots && !this.#slots.has(slot)) return undefined
    this.#mostSlots = Math.max(this.#mostSlots, this.#slots.add(slot).size)
    while (this.#isSpare(slot)) {
      if (this.#queue.length > 0) return this.#queue.pop()
      await this.#nextTiming()
    }
    for (;;) {
      const file =
        slot.group?.pending.pop() ?? this.#join(slot, this.#claim(slot)) ?? this.#queue.pop()
      if (file) return file
      const open = [...this.#claimed].filter((group) => group.pending.length > 0)
      const best = open.sort((a, b) => this.#gain(b) - this.#gain(a))[0]
      // Evenly spread contexts are promised at most one extra start for each worker after the first.
      if (!best || (this.#isEven && this.#takeovers >= this.#mostSlots - 1)) return undefined
      const unmeasured = open.filter((group) => group.warmFiles === 0)
      // With nothing measured, a worker that has nothing yet starts beside the others.
      const untried = slot.group ? undefined : unmeasured[0]
      const chosen = this.#gain(best) > 0 ? best : untried
      if (chosen) {
        this.#takeovers++
        return this.#join(slot, chosen)
      }
      if (unmeasured.length === 0) return undefined
      await this.#nextTiming()
    }
  }

  /** A worker's first file on its context has got that context, `ms` after it was handed out. */
  ready(slot: WorkerSlot, ms: number, cpuMs?: number): void {
    if (slot.group) slot.group.start ??= { ms, endedAt: performance.now() }
    if (cpuMs !== undefined) this.#costs?.noteStart(slot, { ms, cpuMs })
  }

  done(slot: WorkerSlot, file: PlannedFile, { totalMs, testMs }: Timing): void {
    const { group } = slot
    if (!file.isolated) this.#countNeeds(file, -1)
    if (group && !file.isolated) {
      if (!slot.isWarm) this.ready(slot, totalMs - testMs)
      group.warmMs += slot.isWarm ? totalMs : testMs + FILE_OVERHEAD_MS
      group.warmFiles++
      slot.isWarm = true
      this.#costs?.noteFile(totalMs)
    }
    this.#wake()
  }

  leave(slot: WorkerSlot): void {
    this.#slots.delete(slot)
    this.#wake()
  }

  /** Empties the schedule, and returns the files that had not begun. */
  cancel(): PlannedFile[] {
    const groups = [...this.#claimed, ...[...this.#unclaimed.values()].flat()]
    const files = [...this.#queue.splice(0), ...groups.flatMap((group) => group.pending.splice(0))]
    this.#unclaimed.clear()
    this.#sharedLeft = 0
    this.#wake()
    return files
  }

  /** The names of the contexts that no file needs any more, of which this worker has not heard. */
  finishedSince(slot: WorkerSlot): string[] {
    if (this.#untraced > 0) return []
    const names = this.#finished.slice(slot.finishedTold)
    slot.finishedTold = this.#finished.length
    return names
  }

  /** Whether a worker has started nothing yet, and would only slow down those that have. */
  #isSpare({ group }: WorkerSlot): boolean {
    if (group || !this.#costs || !this.hasSharedFiles) return false
    return this.#costs.isEnough([...this.#slots].filter((each) => each.group).length)
  }

  /** A file that is still running tells more about its group as time passes. */
  async #nextTiming(): Promise<void> {
    let timer: NodeJS.Timeout | undefined
    await new Promise<void>((wake) => {
      this.#waiting.push(wake)
      timer = setTimeout(wake, RECONSIDER_MS)
    })
    clearTimeout(timer)
  }

  #wake(): void {
    for (const wake of this.#waiting.splice(0)) wake()
  }

  /** A group that nobody has: of the worker's own family if there is one, since its parent is warm. */
  #claim(slot: WorkerSlot): Group | undefined {
    const own = slot.group && this.#unclaimed.get(slot.group.family)
    const family = own ?? this.#unclaimed.values().next().value
    const group = family?.shift()
    if (!family || !group) return undefined
    this.#unclaimed.delete(group.family)
    if (family.length > 0) this.#unclaimed.set(group.family, family)
    this.#claimed.add(group)
    return group
  }

  #join(slot: WorkerSlot, group: Group | undefined): PlannedFile | undefined {
    if (!group) return undefined
    group.workers++
    slot.group = group
    slot.isWarm = false
    return group.pending.pop()
  }

  /** The time that a group has left on its present workers, less the start of one more. */
  #gain({ pending, workers, start, warmMs, warmFiles }: Group): number {
    if (!start) return 0
    const fileMs = warmFiles > 0 ? warmMs / warmFiles : performance.now() - start.endedAt
    return (pending.length * fileMs) / workers - start.ms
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
