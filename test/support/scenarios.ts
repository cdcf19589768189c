// Generates applications, and things to do to them, as plain data.
import fc from 'fast-check'

/** A binding of id `n` needs only higher ids, so that no scenario has a circle. */
export const IDS = 6

const id = fc.nat(IDS - 1)
const often = <T>(usual: T, times: number, ...others: T[]) =>
  fc.constantFrom(...Array.from({ length: times }, () => usual), ...others)
const hook = often('none', 5, 'sync', 'sync', 'async')
const name = often(undefined, 7, 'a', 'b')

const need = fc.record({
  skip: fc.nat(2),
  name,
  how: often('one', 4, 'optional', 'all'),
  isProperty: often(false, 3, true),
})

const binding = fc.record({
  id,
  kind: often(
    'class',
    5,
    'dynamic',
    'dynamic',
    'async',
    'resolved',
    'constant',
    'factory',
    'alias',
  ),
  scope: often('Singleton', 4, 'Transient', 'Transient', 'Request'),
  needs: fc.array(need, { maxLength: 2 }),
  when: often(
    'always',
    22,
    'named',
    'tagged',
    'parent',
    'parent named',
    'ancestor',
    'no ancestor',
    'never',
  ),
  other: id,
  postConstruct: hook,
  preDestroy: hook,
  activation: hook,
  deactivation: hook,
  fails: often(false, 40, true),
})

/** Two bindings of one id, of which a condition picks one. */
const choice = often(undefined, 4, 'named', 'parent', 'parent named', 'ancestor')
const handler = fc.record({
  id,
  on: fc.constantFrom('Activation', 'Deactivation'),
  isAsync: often(false, 4, true),
})
const module = fc.record({
  bindings: fc.array(binding, { maxLength: 2 }),
  handlers: fc.array(handler, { maxLength: 2 }),
})

/** The context's container, a child of the application's own, or a child of that. */
const at = often(0, 4, 1, 2)
const step = (...actions: string[]) =>
  fc.record({ action: fc.constantFrom(...actions), at, id, name })
const lookUp = step('get', 'get', 'getAsync', 'getAsync', 'getAll', 'getAllAsync', 'isBound')
const edit = fc.oneof(
  step('unbind', 'unbind', 'unbindAsync', 'load', 'unload', 'unload', 'unloadAsync'),
  fc.record({ action: fc.constantFrom('bind', 'rebind', 'rebind'), at, binding }),
  fc.record({ action: fc.constant('handle'), at, handler }),
)

const application = {
  bindings: fc.array(fc.tuple(binding, choice), { minLength: IDS, maxLength: IDS }),
  inChildren: fc.array(fc.tuple(binding, fc.constantFrom(1, 2)), { maxLength: 3 }),
  /** How many of the highest ids are bound in a parent context. */
  inParent: often(0, 3, 1, 2, 3),
  /** The first is loaded from the start. */
  modules: fc.array(module, { minLength: 2, maxLength: 2 }),
  hasAsync: fc.boolean(),
}

export const withoutLayers = fc.record({
  ...application,
  steps: fc.array(
    fc.oneof(
      { arbitrary: lookUp, weight: 12 },
      { arbitrary: edit, weight: 6 },
      {
        arbitrary: step(
          'snapshot',
          'snapshot',
          'snapshot',
          'restore',
          'restore',
          'restore',
          'unbindAll',
        ),
        weight: 4,
      },
    ),
    { minLength: 1, maxLength: 16, size: 'max' },
  ),
})

export const withLayers = fc.record({
  ...application,
  lazy: fc.boolean(),
  perTest: fc.array(id, { maxLength: 1 }),
  layers: fc.array(
    fc.record({
      overrides: fc.array(id, { maxLength: 2 }),
      edits: fc.oneof(fc.constant([]), fc.array(edit, { maxLength: 2 })),
      /** Made between a snapshot and its restore, in the middle of the look-ups. */
      undone: fc.option(fc.array(edit, { maxLength: 2 }), { freq: 2 }),
      lookUps: fc.array(lookUp, { minLength: 1, maxLength: 6, size: 'max' }),
    }),
    { minLength: 1, maxLength: 3, size: 'max' },
  ),
})
