import { processGlobal } from './globals.js'
import { getOrCreate } from './collections.js'

/** Links the objects that users hold to what those stand for inside the package. */
export function handles<T>(
  kind: 'definition' | 'context' | 'environment' | 'live reference' | 'mock',
): WeakMap<object, T> {
  const kinds = processGlobal('handles', () => new Map<string, WeakMap<object, unknown>>())
  return getOrCreate(kinds, kind, () => new WeakMap()) as WeakMap<object, T>
}

/** For each live reference, the way to what it stands for now. */
export const liveReferences = handles<() => object>('live reference')

/** The mocks that this package has made. */
export const doubles = handles<true>('mock')

/** The objects whose properties are put back after each file, such as Node's modules and classes. */
export const putBackObjects = new WeakSet<object>()
