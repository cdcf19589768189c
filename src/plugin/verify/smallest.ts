/**
 * The fewest of the items, in their order, for which `holds` is true, given that it is for all of them.
 * Each one that is needed takes a binary search, which finds the shortest start of the list that will do.
 * Undefined if the answers do not add up, as when they come by chance.
 */
export async function smallest<T>(
  items: readonly T[],
  holds: (subset: T[]) => Promise<boolean>,
): Promise<T[] | undefined> {
  const needed: T[] = []
  let rest = items
  while (!(await holds(needed))) {
    if (rest.length === 0) return undefined
    let [low, high] = [1, rest.length]
    while (low < high) {
      const middle = (low + high) >> 1
      if (await holds([...rest.slice(0, middle), ...needed])) high = middle
      else low = middle + 1
    }
    needed.unshift(rest[low - 1] as T)
    rest = rest.slice(0, low - 1)
  }
  return needed
}
