import type { Ancestry, Reading } from '../common/ancestry.js'
import type { Id, Lookup } from '../common/id.js'
import { REHEARSAL, type Constraints } from './internals.js'

/** The private tag of a request for one binding. Its value is that binding. */
export const EXACTLY = Symbol.for('context-harness.exactly')

export function rootRequest(id: Id, { name, tag }: Lookup = {}): Constraints {
  const tags = new Map(tag ? [[tag.key, tag.value]] : [])
  return { serviceIdentifier: id, name, tags, getAncestor: () => undefined }
}

/** A request that notes what a condition reads of its ancestors, and that hides our own tags. */
export function watchedConstraints(
  request: Constraints,
  ancestry: Ancestry,
  isAncestor: boolean,
): Constraints {
  const read = <T>(reading: Reading, value: T): T => {
    if (isAncestor) ancestry.note(request.serviceIdentifier, reading)
    return value
  }
  return {
    get serviceIdentifier() {
      return read('id', request.serviceIdentifier)
    },
    get name() {
      return read('name', request.name)
    },
    get tags() {
      const { tags } = request
      return read('name', tags.has(EXACTLY) || tags.has(REHEARSAL) ? new Map() : tags)
    },
    getAncestor() {
      const ancestor = read('ancestors', request.getAncestor())
      return ancestor && watchedConstraints(ancestor, ancestry, true)
    },
  }
}
