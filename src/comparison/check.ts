import { ApplicationReader } from './application-reader.js'
import { Closings } from './closings.js'
import { Exports, ExportsReader } from './exports-reader.js'
import { footprintIn } from './footprint.js'
import { Snapshot, type Difference } from './snapshot.js'

export type { Difference }

/** So many objects of each resource are read after every file, and so many at first. */
const FOOTPRINT = { size: 500, reach: 10_000 }

/** A change that has cost a bean, a module or a package its place, as the summary names it. */
export interface Loss {
  readonly kind: 'bean' | 'module' | 'package'
  readonly name: string
  /** The way to the field. Undefined if it was too large to compare. */
  readonly path: string | undefined
  /** For a bean, its id as it would be written in a definition. */
  readonly id?: string
}

/**
 * Tells which of the things that files share are no longer as they were. Each thing is a subject: a bean, a
 * context's bindings, a kept module or a package's module. A subject that has changed stays so.
 */
export class Check {
  readonly #packages = new Snapshot<object>(new ExportsReader())
  readonly #closings = new Closings()
  readonly #reader: ApplicationReader = new ApplicationReader({
    isElsewhere: (object) => this.#packages.contentsOf(object) !== undefined,
    homeOf: (object) => this.homeOf(object),
    footprintIn: (resource) => footprintIn(resource, FOOTPRINT, (part) => this.#packages.has(part)),
    onForeign: (object) => this.#closings.watch(object),
  })
  readonly #project = new Snapshot<object>(this.#reader)
  readonly #changes = new Map<object, Difference>()
  readonly #exempt = new WeakSet<object>()
  /** The objects that are known to have been written to, in a way that no reading shows. */
  readonly #written: object[] = []
  /** How many pieces of work are going on whose writes are no change. */
  #accepting = 0

  /** The mock functions that subjects have been found to hold. */
  get mockFunctions(): object[] {
    return this.#reader.mockFunctions.items()
  }

  get isAccepting(): boolean {
    return this.#accepting > 0
  }

  /** Reads a subject of the project's, which must then stay as it is. */
  watch(subject: object, objects: readonly object[]): void {
    this.#project.add(subject, objects)
  }

  watchPackage(subject: object, namespace: object): void {
    this.#packages.add(subject, [new Exports(namespace)])
  }

  /** Lets a subject's state pass from file to file. */
  exempt(subject: object): void {
    if (this.#exempt.has(subject)) return
    this.#exempt.add(subject)
    this.#changes.delete(subject)
    for (const snapshot of [this.#project, this.#packages])
      if (snapshot.hasRoot(subject)) snapshot.exempt(snapshot.objectsOf(subject))
  }

  isExempt(subject: object): boolean {
    return this.#exempt.has(subject)
  }

  forget(subjects: readonly object[]): void {
    for (const snapshot of [this.#project, this.#packages]) snapshot.remove(subjects)
    for (const subject of subjects) this.#changes.delete(subject)
  }

  changeOf(subject: object): Difference | undefined {
    return this.#changes.get(subject)
  }

  /** Nobody could tell whether such a subject has changed. */
  isTooLarge(subject: object): boolean {
    return this.#project.isTooLarge(subject) && !this.#exempt.has(subject)
  }

  /** The first subject of the project's that was found to hold an object. */
  homeOf(object: object): object | undefined {
    return this.#project.rootOf(object)
  }

  isOfPackage(object: object): boolean {
    return this.#packages.has(object)
  }

  digestOf(subject: object): string {
    return this.#project.digestOf(subject)
  }

  markChanged(subject: object, difference: Difference = { path: '', isOwn: false }): void {
    const isNews =
      !this.#changes.get(subject)?.isOwn && (difference.isOwn || !this.#changes.has(subject))
    if (isNews && !this.#exempt.has(subject)) this.#changes.set(subject, difference)
  }

  /** Counts an object as changed at the next look, if a subject holds it by now. */
  noteWrite(object: object): void {
    if (this.#project.has(object) || this.#packages.has(object)) this.#written.push(object)
  }

  /** The subjects that reach any of these objects. */
  holdersOf(objects: readonly object[]): Map<object, Difference> {
    return this.#project.holdersOf(objects)
  }

  /** Marks the subjects that differ from their last reading. */
  findChanges(): void {
    if (this.isAccepting) return
    for (const [subject, difference] of this.takeWrites(true)) this.markChanged(subject, difference)
  }

  /**
   * Begins work whose writes are no change, such as a start. Call `findChanges` first. The returned function
   * ends the work, and gives the subjects that it has written to, unless it was part of other such work.
   */
  accept(): () => Map<object, Difference> {
    this.#accepting++
    return () => (--this.#accepting === 0 ? this.takeWrites() : new Map())
  }

  /** The subjects that differ from their last reading. It reads them all again, and marks none. */
  takeWrites(areDoomed = false): Map<object, Difference> {
    const written = this.#written.splice(0)
    return new Map([
      ...this.#packages.holdersOf(written),
      ...this.#project.holdersOf([...written, ...this.#closings.take()]),
      ...this.#packages.update(),
      ...this.#project.update(areDoomed),
    ])
  }
}
