import { createHash } from 'node:crypto'
import { getOrCreate } from '../support/collections.js'
import { isObject } from '../support/values.js'
import {
  isIdentical,
  isUntouched,
  MAX_VALUES,
  sizeOf,
  type Contents,
  type Reader,
} from './contents.js'
import { differenceIn, hasChangedAt, type Past } from './difference.js'
import { pathOf, stepOf } from './paths.js'

/** How a root, such as a bean or a module, leads to a change. */
export interface Difference {
  readonly path: string
  /** False if the change is inside another root, which this one only holds. */
  readonly isOwn: boolean
}

interface Node<Root> {
  /** Undefined for an object that counts by its identity alone. */
  contents: Contents | undefined
  /** The first root that was found to hold the object. */
  readonly root: Root
  /** Whether it has changed, and the objects that it has gained have not been read. */
  isPartial?: boolean
}

/** The way from an object to a change: one step to the next object, or the last steps. */
type Way = { readonly next: object; readonly index: number } | { readonly steps: readonly string[] }

/** What some roots held when they were last read, with all that they reach. */
export class Snapshot<Root> implements Past {
  readonly #reader: Reader
  readonly #roots = new Map<Root, readonly object[]>()
  #nodes = new Map<object, Node<Root>>()
  /** For each object, the places that it is in. Undefined until it is needed, and after any change of the nodes. */
  #holders: Map<unknown, [holder: object, index: number][]> | undefined
  readonly #tooLarge = new Set<Root>()
  /** The roots whose changes are welcome. No way to a change leads through them. */
  readonly #exempt = new Set<object>()

  constructor(reader: Reader) {
    this.#reader = reader
  }

  get roots(): Iterable<Root> {
    return this.#roots.keys()
  }

  has(object: object): boolean {
    return this.#nodes.has(object)
  }

  contentsOf(object: object): Contents | undefined {
    return this.#nodes.get(object)?.contents
  }

  rootOf(object: object): Root | undefined {
    return this.#nodes.get(object)?.root
  }

  hasRoot(root: Root): boolean {
    return this.#roots.has(root)
  }

  isTooLarge(root: Root): boolean {
    return this.#tooLarge.has(root)
  }

  /** Gives a root some objects, and reads them, apart from those that it has read already. */
  add(root: Root, objects: readonly object[]): void {
    this.#roots.set(root, [...this.objectsOf(root), ...objects])
    this.#follow(objects, root)
  }

  /** Leaves out these objects from now on, and all that only they hold. */
  exempt(objects: readonly object[]): void {
    for (const object of objects) {
      const node = this.#nodes.get(object)
      if (node) node.contents = undefined
      this.#exempt.add(object)
    }
    this.#prune()
  }

  objectsOf(root: Root): readonly object[] {
    return this.#roots.get(root) ?? []
  }

  remove(roots: readonly Root[]): void {
    const removed = roots.filter((root) => (this.#tooLarge.delete(root), this.#roots.delete(root)))
    if (removed.length > 0) this.#prune()
  }

  /**
   * Reads everything again. Returns the roots that reach a change since the last reading. If those
   * `areDoomed`, it saves the time of reading what they have gained.
   */
  update(areDoomed = false): Map<Root, Difference> {
    const objects: object[] = []
    this.#nodes.forEach(({ contents }, object) => {
      if (contents && !isUntouched(object, contents)) objects.push(object)
    })
    const readings = new Map<object, Contents | undefined>()
    this.#reader.read(objects).forEach((now, index) => {
      const object = objects[index] as object
      if (!now || !isIdentical(this.contentsOf(object) as Contents, now)) readings.set(object, now)
    })
    if (readings.size === 0) return new Map()

    const changes = new Map<object, Way>()
    for (const [object, now] of readings) {
      const before = this.contentsOf(object) as Contents
      const steps = now && differenceIn(object, [before, now], this, this.#reader)
      if (steps) changes.set(object, { steps })
    }
    this.#leaveOutResources(readings, changes)
    for (const [object, now] of readings) {
      const node = this.#nodes.get(object) as Node<Root>
      node.contents = now
      node.isPartial = areDoomed && changes.has(object)
      if (!node.isPartial) this.#follow(now?.values ?? [], node.root)
    }
    this.#prune()
    return this.#trace(changes)
  }

  /** The roots that reach any of these objects. */
  holdersOf(objects: readonly object[]): Map<Root, Difference> {
    return this.#trace(
      new Map(objects.filter((each) => this.has(each)).map((each) => [each, { steps: [] }])),
    )
  }

  /** Text that is the same for two roots whose own objects hold equal data. */
  digestOf(root: Root): string {
    const hash = createHash('sha1')
    const numbers = new Map<unknown, number>(
      this.objectsOf(root).map((each, index) => [each, index]),
    )
    for (const object of numbers.keys()) {
      const node = this.#nodes.get(object as object)
      const { keys = [], values = [], whole = '' } = (node?.root === root && node.contents) || {}
      const texts = values.map((value) =>
        isObject(value)
          ? getOrCreate(numbers, value, () => numbers.size)
          : typeof value + String(value),
      )
      hash.update(JSON.stringify([keys.map(String), texts, whole]))
    }
    return hash.digest('base64')
  }

  /** What has changed may turn out to be inside a resource. Then only the project's part of that counts. */
  #leaveOutResources(readings: Map<object, Contents | undefined>, changes: Map<object, Way>): void {
    const resources = this.#reader.newResourcesAround?.([...changes.keys()]) ?? []
    if (resources.length === 0) return
    const changed: object[] = []
    for (const resource of resources) {
      const node = this.#nodes.get(resource)
      readings.delete(resource)
      if (!node) continue
      const [now] = this.#reader.read([resource])
      const { keys = [], values = [] } = now ?? {}
      const hasNewCode = values.some((each) => typeof each === 'function' && !this.has(each))
      if (hasNewCode || keys.some((path) => hasChangedAt(resource, String(path), this)))
        changed.push(resource)
      node.contents = now
      this.#follow(values, node.root)
    }
    this.#prune()
    for (const object of readings.keys()) if (!this.has(object)) readings.delete(object)
    for (const object of changes.keys()) if (!readings.has(object)) changes.delete(object)
    for (const resource of changed) changes.set(resource, { steps: [] })
  }

  /** Level by level, so that the inspector is asked for many objects at once. */
  #follow(first: readonly unknown[], root: Root): void {
    let left = MAX_VALUES
    this.#holders = undefined
    for (let values = first; values.length > 0 && left >= 0;) {
      const level = [...new Set(values.filter(isObject))].filter(
        (each) => this.#nodes.get(each)?.isPartial ?? !this.#nodes.has(each),
      )
      const readings = this.#reader.read(level)
      for (const [index, object] of level.entries()) {
        const contents = this.#exempt.has(object) ? (readings[index] = undefined) : readings[index]
        this.#nodes.set(object, { contents, root })
        if (contents) left -= sizeOf(contents)
      }
      values = left < 0 ? [] : readings.flatMap((contents) => contents?.values ?? [])
    }
    if (left < 0) this.#tooLarge.add(root)
  }

  /** Forgets the objects that no root reaches any more. */
  #prune(): void {
    const reached = new Map<object, Node<Root>>()
    for (const [root, objects] of this.#roots) {
      const queue: unknown[] = [...objects]
      for (const object of queue) {
        const node = isObject(object) && !reached.has(object) && this.#nodes.get(object)
        if (!node) continue
        reached.set(object, this.#roots.has(node.root) ? node : { ...node, root })
        for (const value of node.contents?.values ?? []) if (isObject(value)) queue.push(value)
      }
    }
    this.#nodes = reached
    this.#holders = undefined
    for (const object of this.#exempt) if (!reached.has(object)) this.#exempt.delete(object)
  }

  /** Walks back from some objects to the roots that reach them, the nearest way first. */
  #trace(ways: Map<object, Way>): Map<Root, Difference> {
    const found = new Map<Root, Difference>()
    if (ways.size === 0) return found
    const holders = (this.#holders ??= this.#findHolders())
    const roots = new Map<object, Root[]>()
    for (const [root, objects] of this.#roots)
      for (const object of objects) getOrCreate(roots, object, () => []).push(root)

    const stepBack = (next: object, queue: object[]): void => {
      for (const [holder, index] of holders.get(next) ?? []) {
        if (ways.has(holder)) continue
        ways.set(holder, { next, index })
        queue.push(holder)
      }
    }
    // The first round stops at each root, and the second goes on from there.
    let queue = [...ways.keys()]
    for (const isOwn of [true, false]) {
      const beyond: object[] = []
      for (const object of queue) {
        for (const root of roots.get(object) ?? [])
          if (!found.has(root)) found.set(root, { path: this.#pathFrom(object, ways), isOwn })
        if (isOwn && roots.has(object)) beyond.push(object)
        else stepBack(object, queue)
      }
      queue = []
      for (const object of beyond) stepBack(object, queue)
    }
    return found
  }

  #findHolders(): Map<unknown, [holder: object, index: number][]> {
    const holders = new Map<unknown, [holder: object, index: number][]>()
    for (const [object, { contents }] of this.#nodes) {
      contents?.values.forEach((value, index) => {
        if (isObject(value)) getOrCreate(holders, value, () => []).push([object, index])
      })
    }
    return holders
  }

  #pathFrom(start: object, ways: ReadonlyMap<object, Way>): string {
    const steps: string[] = []
    for (let object = start; ;) {
      const way = ways.get(object) as Way
      if ('steps' in way) return pathOf([...steps, ...way.steps])
      steps.push(stepOf(object, this.contentsOf(object) as Contents, way.index))
      object = way.next
    }
  }
}
