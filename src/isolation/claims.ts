import type { Stub } from './entry.js'
import { isSame, type Change } from './tables/baseline.js'

/** A place, with the value that the running file has put there. */
type Claim = Omit<Stub, 'before'>

function isInPlace({ table, key, value }: Claim): boolean {
  try {
    return isSame(table, table.get(key), value)
  } catch {
    // A spied proxy may have been revoked since.
    return false
  }
}

/**
 * An earlier file's context pauses or closes only after the running file has loaded. On a worker of its own
 * the file would never meet that context, so what the context takes back must not cost the file its own values.
 */
export class Claims {
  /** Those made through `vi`. No comparison shows a spy on any object, or a stub of the value that is there. */
  #stubs: Claim[] = []
  /** The claims that were put back, each with what the context had left in its place. The newest is first. */
  #covering: Stub[] = []

  add(stub: Claim): void {
    this.#stubs.push(stub)
  }

  /** Call it before the context's work. The returned function then gives the claims to put back. */
  watch(assignments: readonly Change[]): () => Stub[] {
    const standing = [...this.#stubs, ...assignments].filter(isInPlace)
    return () => {
      const lost = standing
        .filter((claim) => !isInPlace(claim))
        .map((claim) => ({ ...claim, before: claim.table.get(claim.key) }))
      this.#covering.unshift(...lost)
      return lost
    }
  }

  /**
   * Ends all claims, or those that a call on `vi` has undone. Returns the ones that were put back, since
   * Vitest remembers the context's value as their original.
   */
  end(undoneBy?: Stub['undoneBy']): Stub[] {
    const goesOn = (claim: Claim): boolean => undoneBy !== undefined && claim.undoneBy !== undoneBy
    const ended = this.#covering.filter((claim) => !goesOn(claim))
    this.#stubs = this.#stubs.filter(goesOn)
    this.#covering = this.#covering.filter(goesOn)
    return ended
  }
}
