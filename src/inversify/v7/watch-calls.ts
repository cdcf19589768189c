import type { Container } from 'inversify'
import { processGlobal } from '../../support/globals.js'
import type { AnyMethod } from '../../support/methods.js'
import { methodsAmong, Patches } from '../../support/patches.js'
import { privateField } from '../../support/private-field.js'
import { during } from '../common/calls.js'
import { callOn, currentLookUp, driversGeneration, lookingUp } from '../common/driver.js'
import type { DrivenCall, Driver } from '../common/driver.js'
import type { Id, Lookup } from '../common/id.js'
import { basePrototypeOf, patchClass } from '../common/internals.js'
import type { V7Binding } from './binding.js'
import { servicesOf, type V7Api, type V7Raw } from './internals.js'

const LOOK_UPS = ['get', 'getAsync', 'getAll', 'getAllAsync']

/** Inversify 7 has `unbind` and `unbindSync`, and 8 has `unbindAsync` and `unbind`. */
const syncAndAsync = (...names: string[]): string[] =>
  names.flatMap((name) => [name, `${name}Sync`, `${name}Async`])

const UNBINDS = syncAndAsync('unbind', 'unbindAll', 'rebind', 'unload')

/** The id for which a context's binding service answers with its driver, to any descendant. */
export const FIND_DRIVER = Symbol.for('context-harness.find-driver')

const containers = processGlobal('v7-containers', () => ({
  lookUps: privateField<{ readonly generation: number; readonly call: DrivenCall }>(),
  /** The patched classes, the binding services of contexts, and the wrapped resolution contexts. */
  known: new WeakSet<object>(),
  watchedContexts: privateField<true>(),
}))

/** Watches the calls on a context's container and on its relatives. Returns the way to give it up. */
export function watchV7Calls(container: Container): () => void {
  const { bindingService } = servicesOf(container)
  const prototype = basePrototypeOf(container)
  if (!containers.known.has(prototype)) patchClasses(prototype, basePrototypeOf(bindingService))
  containers.known.add(prototype)
  containers.known.add(bindingService)
  return () => containers.known.delete(bindingService)
}

function patchClasses(prototype: object, service: object): void {
  patchClass<object>(prototype, LOOK_UPS, (self, original, args, name) =>
    lookingUp(lookUpOn(self), args[0] as Id, isRequired(name, args[1]), () =>
      original.apply(self, args),
    ),
  )
  patchClass<object>(prototype, methodsAmong(prototype, UNBINDS), (self, original, args, name) =>
    unbinding(self, name, () => original.apply(self, args)),
  )
  patchClass<object>(prototype, ['snapshot'], (self, original) =>
    during(callOn(self, 'copy', undefined), () => original.call(self)),
  )
  // It gets new services, and a new resolution context.
  patchClass<object>(prototype, ['restore'], (self, original) => {
    containers.lookUps.delete(self)
    return original.call(self)
  })
  patchClass<object>(
    prototype,
    methodsAmong(prototype, syncAndAsync('load')),
    (self, original, modules) =>
      original.apply(
        self,
        modules.map((module) => watchedModule(self, module as Module)),
      ),
  )

  // The planner reads the bindings of each container on its way up, and adds what binds itself.
  patchClass<object>(service, ['getNonParentBindings'], (self, original, args) => {
    const raws = original.apply(self, args) as Iterable<V7Raw> | undefined
    const call = currentLookUp()
    const driver = call?.driver
    if (!raws || !driver) return raws
    return Array.from(raws, (raw) =>
      (driver.receive(raw, call.container) as V7Binding).forPlan(call.container),
    )
  })
  patchClass<object>(service, ['set'], (self, original, args) => {
    const call = currentLookUp()
    if (!containers.known.has(self)) call?.driver?.receive(args[0] as V7Raw, call.container)
    return original.apply(self, args)
  })
}

function isRequired(method: string, options: unknown): boolean {
  return (method === 'get' || method === 'getAsync') && !(options as Lookup | undefined)?.optional
}

function lookUpOn(container: object): DrivenCall {
  const generation = driversGeneration()
  const known = containers.lookUps.get(container)
  if (known?.generation === generation) return known.call
  const found: unknown = servicesOf(container).bindingService.getById(FIND_DRIVER)
  const call = callOn(container, 'look-up', found as Driver | undefined)
  // No driver is to hear of the look-up that finds the resolution context.
  containers.lookUps.set(container, { generation, call: callOn(container, 'look-up', undefined) })
  if (call.driver && call.driver !== known?.call.driver) watchResolutionContext(container)
  containers.lookUps.set(container, { generation, call })
  return call
}

/** Dynamic values and factories look beans up through an object that goes round the container. */
function watchResolutionContext(container: object): void {
  const { bindingService, planResultCacheService } = servicesOf(container)
  const base = basePrototypeOf(container) as V7Api
  const id = Symbol('resolution context')
  const raw = {
    id,
    serviceIdentifier: id,
    type: 'DynamicValue',
    scope: 'Transient',
    isSatisfiedBy: () => true,
    value: (context: object) => context,
  }
  // Answered for this one look-up, so that nothing is ever bound.
  const patches = new Patches()
  patches.replace(bindingService, 'getNonParentBindings', () => [raw])
  let context: Record<string, AnyMethod>
  try {
    context = base.get.call(container, id) as typeof context
  } finally {
    patches.revert()
  }
  // Plans made until now have not come across the bindings of guests.
  planResultCacheService.clearCache()
  if (containers.watchedContexts.get(context)) return
  containers.watchedContexts.add(context, true)
  let latest: { readonly generation: number; readonly call: DrivenCall } | undefined
  for (const name of LOOK_UPS) {
    const original = context[name] as AnyMethod
    context[name] = (id, options) => {
      const generation = driversGeneration()
      if (latest?.generation !== generation) latest = { generation, call: lookUpOn(container) }
      return lookingUp(latest.call, id as Id, isRequired(name, options), () =>
        original(id, options),
      )
    }
  }
}

function unbinding(container: object, name: string, work: () => unknown): unknown {
  const isSync = name.endsWith('Sync') || (!name.endsWith('Async') && 'loadAsync' in container)
  const purpose = isSync ? 'unbind' : 'async unbind'
  return during(callOn(container, purpose, lookUpOn(container).driver), work)
}

interface Module {
  readonly id: number
  load(options: object): unknown
}

/** A module unbinds through functions of its own, which go round the container too. */
function watchedModule(container: object, module: Module): Module {
  const load = (options: object): unknown => {
    const patches = new Patches()
    for (const name of methodsAmong(options, UNBINDS)) {
      patches.around(options, name, (proceed, ...args) =>
        unbinding(container, name, () => proceed(...args)),
      )
    }
    return module.load(options)
  }
  return { id: module?.id, load }
}
