import type { Change } from '../surroundings/ledger.js'
import { packageOf, packagesBehind } from './packages.js'

/** Something that was done once, and that can be done again for another file. */
export interface Effect {
  /** Changes that a look has found, or a call to make again. */
  readonly again: readonly Change[] | (() => void)
  /** The file whose body made the call. */
  readonly origin?: string | undefined
  /** Whether a context that starts after it may turn out differently. */
  readonly isStub?: boolean
}

export function changesIn(effects: Iterable<Effect>): Change[] {
  return [...effects].flatMap(({ again }) => (typeof again === 'function' ? [] : again))
}

/** What one shared module did as it loaded: its imports and its effects, in their order. */
export class Load {
  readonly id: string
  readonly file: string
  /** Whether Node has loaded it, along with modules that stay unknown. */
  readonly isPackage: boolean
  readonly #steps: (Load | Effect)[] = []
  #isOpen = true
  #mustRunAgain = false

  constructor(id: string, file: string, isPackage: boolean) {
    this.id = id
    this.file = file
    this.isPackage = isPackage
  }

  /** Whether its body is still running. */
  get isOpen(): boolean {
    return this.#isOpen
  }

  /** Whether it has done something that only another run of its body can do again. */
  get mustRunAgain(): boolean {
    return this.#mustRunAgain
  }

  get hasEffects(): boolean {
    return this.#steps.some((step) => !(step instanceof Load))
  }

  runAgain(): void {
    this.#mustRunAgain = true
  }

  get steps(): readonly (Load | Effect)[] {
    return this.#steps
  }

  add(step: Load | Effect): void {
    this.#steps.push(step)
  }

  close(): void {
    this.#isOpen = false
  }

  /** Its own effects, and those of all that it imports. */
  *allEffects(seen = new Set<Load>()): Generator<Effect> {
    for (const step of this.#steps) {
      if (!(step instanceof Load)) yield step
      else if (!seen.has(step)) yield* step.allEffects(seen.add(step))
    }
  }

  /** Whether an effect of this package might have come about, had `other` been loaded in its place. */
  mayShare({ origin }: Effect, other: Load): boolean {
    if (other.file === this.file || other.file === origin) return true
    const theirs = packagesBehind(other.file)
    if (!origin) return [...packagesBehind(this.file)].some((folder) => theirs.has(folder))
    const home = packageOf(origin)
    if (home !== packageOf(other.file)) return theirs.has(home)
    // Two entries of a package share its inner files. An entry such as `pure` is there to avoid another.
    return home === packageOf(this.file) && origin !== this.file
  }
}
