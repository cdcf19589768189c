import { processGlobal } from './globals.js'

/** Links the objects that users hold to what those stand for inside the package. */
export function handles<T>(
  kind: 'definition' | 'context' | 'environment' | 'live reference' | 'mock',
): WeakMap<object, T> {
  const kinds = processGlobal('handles', () => new Map<string, WeakMap<object, unknown>>())
  if (!kinds.has(kind)) kinds.set(kind, new WeakMap())
  return kinds.get(kind) as WeakMap<object, T>
}

/** For each live reference, the way to what it stands for now. */
export const liveReferences = handles<() => object>('live reference')
