// Lets one test run on Inversify 6, 7 and 8.
import 'reflect-metadata'
import { Container, ContainerModule, decorate, inject, injectable } from 'inversify'

const api: any = Container.prototype
export const major = api.createChild ? 6 : api.loadSync ? 7 : 8

export function moduleOf(fill: (bind: any, rebind: any) => unknown): ContainerModule {
  const load = (first: any, ...rest: any[]) => {
    const result =
      major === 6 ? fill(first, rest[2]) : fill(first.bind, first.rebindSync ?? first.rebind)
    return result instanceof Promise ? result : undefined
  }
  return new ContainerModule(load as any)
}

export const singletons = (...types: any[]) =>
  moduleOf((bind) => types.forEach((type) => bind(type).toSelf().inSingletonScope()))

export const constant = (id: any, value: unknown) =>
  moduleOf((bind) => bind(id).toConstantValue(value))

export const dynamic = (id: any, build: (get: (id: any) => any) => unknown) =>
  moduleOf((bind) =>
    bind(id)
      .toDynamicValue((context) => build((wanted) => resolverOf(context).get(wanted)))
      .inSingletonScope(),
  )

/** What a dynamic value or a factory looks beans up in. */
export const resolverOf = (context: any) => context.container ?? context

export const whenNamed = (binding: any, name: string) =>
  major === 6 ? binding.whenTargetNamed(name) : binding.whenNamed(name)

export const whenTagged = (binding: any, key: string, value: unknown) =>
  major === 6 ? binding.whenTargetTagged(key, value) : binding.whenTagged(key, value)

export const childOf = (parent: any): Container =>
  major === 6 ? parent.createChild() : new Container({ parent } as any)

/** Calls the sync twin of `load`, `rebind` or `unbind`. */
export const sync = (container: any, method: string, ...args: unknown[]) =>
  container[major === 7 ? `${method}Sync` : method](...args)

/** A class that keeps what it was injected with in `needs`. */
export function classOf(name: string, ...ids: any[]): any {
  const type = class {
    needs: any[]
    constructor(...needs: any[]) {
      this.needs = needs
    }
  }
  Object.defineProperty(type, 'name', { value: name })
  ids.forEach((id, index) => decorate(inject(id) as any, type, index))
  decorate(injectable() as any, type)
  return type
}

const services = new WeakMap<object, any>()

/**
 * Has a plain container of 7 or 8 plan anew, and forget the async singletons that have failed.
 * Its cached plans miss some changes, and a context tries such a singleton again, as 6 does.
 */
export function forgetPlansAndFailures(container: any, failuresToo = true) {
  if (major === 6) return
  if (!services.has(container)) {
    container.register(
      class {
        [Symbol.for('@inversifyjs/plugin/isPlugin')] = true
        constructor(_: unknown, context: unknown) {
          services.set(container, context)
        }
        load() {}
      },
    )
  }
  const { bindingService, planResultCacheService } = services.get(container)
  planResultCacheService.clearCache()
  for (const id of failuresToo ? bindingService.getNonParentBoundServices() : []) {
    for (const binding of bindingService.getNonParentBindings(id)) {
      if (binding.cache?.value instanceof Promise) binding.cache = { isRight: false }
    }
  }
}

/** Has the bindings of a plain container of 6 keep their modules through a snapshot, as 7 and 8 do. */
export function keepModulesInSnapshots(container: any) {
  for (const binding of major === 6
    ? [...container._bindingDictionary.getMap().values()].flat()
    : []) {
    const { clone } = Object.getPrototypeOf(binding)
    binding.clone = () => Object.assign(clone.call(binding), { moduleId: binding.moduleId })
  }
}

/** In 7.7, a plain container destroys nothing that it has built after a restore. */
export function destroysAfterRestore() {
  let isDestroyed = false
  const container = new Container()
  container
    .bind('id')
    .toConstantValue(1)
    .onDeactivation(() => void (isDestroyed = true))
  container.snapshot()
  container.restore()
  container.get('id')
  sync(container, 'unbind', 'id')
  return isDestroyed
}
