import type { Id } from '../inversify/id.js'
import type { Level } from './level.js'
import { constantError } from './rebuild.js'
import { lineageOf, type Recipe } from './recipe.js'
import { slotOf, type Slot } from './slot.js'

const known = new WeakMap<Level, WeakMap<Recipe, { version: number; slots: Slot[] }>>()

/** The slots that a definition, or one of its parents, wants new for each test. */
export function perTestSlots(recipe: Recipe, level: Level): readonly Slot[] {
  const byRecipe = known.get(level) ?? new WeakMap()
  known.set(level, byRecipe)
  const cached = byRecipe.get(recipe) as { version: number; slots: Slot[] } | undefined
  if (cached?.version === level.version) return cached.slots
  const slots = lineageOf(recipe).flatMap(({ perTest }) =>
    typeof perTest === 'function'
      ? level.lineage.flatMap((each) => chosen(each, perTest))
      : perTest.flatMap((id) => listed(level, id)),
  )
  byRecipe.set(recipe, { version: level.version, slots })
  return slots
}

function chosen(level: Level, test: (id: Id) => boolean): Slot[] {
  const bindings = level.driver.allBindings()
  return bindings.filter(({ id, lifetime }) => lifetime === 'singleton' && test(id)).map(slotOf)
}

function listed(level: Level, id: Id): Slot[] {
  const bindings = level.lineage.flatMap(({ driver }) => driver.bindings(id))
  if (bindings.length === 0) level.selectSlot('use `perTest` for', id)
  return bindings.flatMap((binding) => {
    if (binding.target) return listed(level, binding.target)
    const slot = slotOf(binding)
    if (binding.lifetime !== 'constant') return [slot]
    // A test's own stand-in, bound by hand, is not the definition's fault.
    if (slot.boundIn) return []
    throw constantError('use `perTest` for', slot)
  })
}
