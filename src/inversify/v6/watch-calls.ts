import { processGlobal } from '../../support/globals.js'
import { isThenable, quiet } from '../../support/values.js'
import type { Binding } from '../common/binding.js'
import { during } from '../common/calls.js'
import { callOn, currentLookUp, driverOf, lookingUp, type Driver } from '../common/driver.js'
import type { Id } from '../common/id.js'
import { basePrototypeOf, patchClass } from '../common/internals.js'
import type { V6Api } from './internals.js'

interface LookUpArgs {
  readonly serviceIdentifier: Id
  readonly isMultiInject: boolean
  readonly isOptional?: boolean
}

/** Inversify 6 is patched once, so all installed copies of the harness share what its patches know. */
export const v6 = processGlobal('v6-containers', () => ({
  /** The patched classes, and the dictionaries of bindings that contexts have. */
  known: new WeakSet<object>(),
  /** The promises of the async singletons that the running look-up has begun. */
  begun: [] as unknown[],
  /** The binding that the root of the next plan is for. */
  exactBinding: undefined as Binding | undefined,
}))

/** Watches the calls on a context's container and on its relatives. Returns the way to give it up. */
export function watchV6Calls(container: V6Api): () => void {
  const dictionary = container._bindingDictionary
  const prototype = basePrototypeOf(container)
  if (!v6.known.has(prototype)) patchClasses(prototype, basePrototypeOf(dictionary))
  v6.known.add(prototype).add(dictionary)
  return () => v6.known.delete(dictionary)
}

function patchClasses(prototype: object, dictionary: object): void {
  patchClass<V6Api>(prototype, ['_get'], (self, original, args) =>
    lookUpIn(self, args[0] as LookUpArgs, () => original.apply(self, args)),
  )
  const unbinds = ['_deactivateSingletons', '_deactivateSingletonsAsync']
  patchClass<V6Api>(prototype, unbinds, (self, original, args, name) => {
    const purpose = name.endsWith('Async') ? 'async unbind' : 'unbind'
    return during(callOn(self, purpose, nearestDriver(self)), () => original.apply(self, args))
  })
  patchClass<V6Api>(prototype, ['snapshot'], (self, original) =>
    during(callOn(self, 'copy', undefined), () => original.call(self)),
  )

  // The planner reads the bindings of the nearest container that has any.
  patchClass<object>(dictionary, ['get'], (self, original, args) => {
    const entries = original.apply(self, args) as object[]
    const call = currentLookUp()
    if (!call?.driver || v6.known.has(self)) return entries
    for (const entry of entries)
      if ('constraint' in entry) call.driver.receive(entry, call.container)
    return entries
  })
}

/** Has the running look-up wait for this promise too, since it includes a bean's start hook. */
export function alsoWaitFor(promise: unknown): void {
  if (currentLookUp()) v6.begun.push(promise)
}

export function lookUpIn(container: V6Api, args: LookUpArgs, work: () => unknown): unknown {
  const { length } = v6.begun
  try {
    const result = lookingUp(
      callOn(container, 'look-up', nearestDriver(container)),
      args.serviceIdentifier,
      !args.isMultiInject && !args.isOptional,
      work,
    )
    if (v6.begun.length === length) return result
    const begun = v6.begun.slice(length)
    // The look-up's own promise comes first. If it fails, the builds below it have ended by then.
    const thenBegun = (bean: unknown): unknown => Promise.all(begun).then(() => bean)
    const afterAll = (value: unknown): unknown =>
      isThenable(value) ? quiet(Promise.resolve(value).then(thenBegun)) : value
    return Array.isArray(result) ? result.map(afterAll) : afterAll(result)
  } finally {
    if (v6.begun.length > length) v6.begun.length = length
  }
}

function nearestDriver(container: V6Api | null): Driver | undefined {
  return container ? (driverOf(container) ?? nearestDriver(container.parent)) : undefined
}
