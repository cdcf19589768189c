import type { Container, ContainerModule } from 'inversify'
import type { Method } from '../../support/patches.js'
import type { Binding } from '../common/binding.js'
import { Driver, expectMembers, metadata, type Handlers } from '../common/driver.js'
import type { Id, Lookup, Newable } from '../common/id.js'
import { CLASS_METADATA, V7Binding, type ClassMetadata, type RawBinding } from './binding.js'

interface BindingService {
  getNonParentBindings(id: Id): Iterable<RawBinding> | undefined
  getNonParentBoundServices(): Iterable<Id>
  getById(id: number): Iterable<RawBinding> | undefined
  getByModuleId(id: number): Iterable<RawBinding> | undefined
  removeAllByServiceId(id: Id): void
  set(binding: RawBinding): void
}

interface HandlerService {
  get(id: Id): Iterable<(bean: unknown) => unknown> | undefined
  add(handler: Method, relation: { serviceId: Id }): void
  removeAllByServiceId(id: Id): void
}

/** What a container shows to a plugin. */
interface Services {
  readonly bindingService: BindingService
  readonly activationService: HandlerService
  readonly deactivationService: HandlerService
  readonly planResultCacheService: { clearCache(): void }
}

interface Module {
  readonly id: number
  load(options: object): unknown
}

/** In 7 the bare names are async, and in 8 they are sync. */
interface Api {
  get(id: Id, lookup?: Lookup): unknown
  getAsync(id: Id, lookup?: Lookup): Promise<unknown>
  getAll(id: Id, lookup?: Lookup): unknown[]
  isBound(id: Id, lookup?: Lookup): boolean
  register(plugin: unknown): void
  load(module: ContainerModule): Promise<void>
  loadAsync?(module: ContainerModule): Promise<void>
  unbind(id: Id): Promise<void>
  unbindAsync?(id: Id): Promise<void>
}

const withTwins = (...names: string[]): string[] =>
  names.flatMap((name) => [name, `${name}Sync`, `${name}Async`])

/** Drives Inversify 7 and 8, which have the same insides. */
export class V7Driver extends Driver<RawBinding> {
  readonly observed = false
  readonly providesNull = true
  readonly #api: Api
  readonly #services: Services
  /** Ids that somebody called `bind` for. A binding that comes with no such call is autobound. */
  readonly #asked = new Set<Id>()

  constructor(container: Container) {
    super(container)
    this.#api = container as unknown as Api
    this.#services = servicesOf(this.#api)
  }

  ids(): Id[] {
    return [...this.#services.bindingService.getNonParentBoundServices()]
  }

  get(id: Id, lookup?: Lookup): unknown {
    return this.#api.get(id, lookup)
  }

  getAsync(id: Id, lookup?: Lookup): Promise<unknown> {
    return this.#api.getAsync(id, lookup)
  }

  getAll(id: Id, lookup?: Lookup): unknown[] {
    return this.#api.getAll(id, lookup)
  }

  has(id: Id, lookup?: Lookup): boolean {
    return this.#api.isBound(id, lookup)
  }

  load(module: ContainerModule): Promise<void> {
    return this.#api.loadAsync ? this.#api.loadAsync(module) : this.#api.load(module)
  }

  unbind(id: Id): Promise<void> {
    return this.#api.unbindAsync ? this.#api.unbindAsync(id) : this.#api.unbind(id)
  }

  createChild(): Container {
    // A subclass may take other arguments, and the imported class may be another copy's.
    let base = Object.getPrototypeOf(this.container) as { constructor: typeof Container }
    while (Object.getPrototypeOf(Object.getPrototypeOf(base))) {
      base = Object.getPrototypeOf(base) as typeof base
    }
    return new base.constructor({ parent: this.container })
  }

  propertyCarrier(types: readonly object[]): Newable<object> {
    const properties = types.flatMap((type) => [
      ...((metadata.getOwnMetadata(CLASS_METADATA, type) as ClassMetadata | undefined)
        ?.properties ?? []),
    ])
    const lifecycle = { postConstructMethodNames: new Set(), preDestroyMethodNames: new Set() }
    class Carrier {}
    const carried = { constructorArguments: [], lifecycle, properties: new Map(properties) }
    metadata.defineMetadata(CLASS_METADATA, carried, Carrier)
    return Carrier
  }

  deactivations(id: Id): ((bean: unknown) => unknown)[] {
    return [...(this.#services.deactivationService.get(id) ?? [])]
  }

  override detach(keep?: (binding: Binding) => { readonly bean: unknown } | undefined): void {
    super.detach(keep)
    this.#services.planResultCacheService.clearCache()
  }

  protected override changing(id: Id): void {
    super.changing(id)
    // Inversify would update its plans, and throw for a request whose one binding has gone.
    this.#services.planResultCacheService.clearCache()
  }

  protected rawBindings(id: Id): RawBinding[] {
    return [...(this.#services.bindingService.getNonParentBindings(id) ?? [])]
  }

  protected setRawBindings(id: Id, raws: RawBinding[]): void {
    this.#services.bindingService.removeAllByServiceId(id)
    for (const raw of raws) this.#services.bindingService.set(raw)
    this.#services.planResultCacheService.clearCache()
  }

  protected handlersOf(id: Id): Handlers {
    const activations = [...(this.#services.activationService.get(id) ?? [])]
    return { activations, deactivations: this.deactivations(id) }
  }

  protected setHandlers(id: Id, { activations, deactivations }: Handlers): void {
    const set = (service: HandlerService, handlers: readonly Method[]): void => {
      service.removeAllByServiceId(id)
      const inherited = new Set<Method>(service.get(id))
      for (const handler of handlers) {
        if (!inherited.has(handler)) service.add(handler, { serviceId: id })
      }
    }
    set(this.#services.activationService, activations)
    set(this.#services.deactivationService, deactivations)
  }

  protected wrap(raw: RawBinding): Binding {
    return new V7Binding(raw, this)
  }

  protected watch(): void {
    // Plans made before now have each binding's real scope built in.
    this.#services.planResultCacheService.clearCache()
    this.#watchServices()
    this.#watchBinder(this.container)
    for (const name of withTwins('load')) {
      this.patches.around(this.container, name, (proceed, ...modules: Module[]) =>
        proceed(...modules.map((module) => this.#watchedModule(module))),
      )
    }
  }

  #watchServices(): void {
    const { bindingService, activationService, deactivationService } = this.#services
    const before = (service: object, name: string, idsOf: (...args: never[]) => Id[]): void =>
      this.patches.around(service, name, (proceed, ...args) => {
        for (const id of idsOf(...args)) this.changing(id)
        return proceed(...args)
      })
    const ids = (raws: Iterable<RawBinding> = []): Id[] =>
      [...raws].map((raw) => raw.serviceIdentifier)

    for (const service of [bindingService, activationService, deactivationService]) {
      before(service, 'removeAllByServiceId', (id: Id) => [id])
      before(service, 'removeAllByModuleId', (id: number) => ids(bindingService.getByModuleId(id)))
      before(service, 'add', (_: Method, relation: { serviceId: Id }) => [relation.serviceId])
    }
    before(bindingService, 'removeById', (id: number) => ids(bindingService.getById(id)))
    this.patches.around(bindingService, 'set', (proceed, raw: RawBinding) => {
      const id = raw.serviceIdentifier
      if (this.#asked.delete(id) || raw.implementationType !== id) this.changing(id)
      else this.listener.autobound()
      this.adopt(raw)
      return proceed(raw)
    })
  }

  /** Watches a container, or the functions that a module is loaded with. */
  #watchBinder(binder: object): void {
    for (const name of withTwins('unbind', 'unbindAll', 'rebind', 'unload')) {
      this.patches.around(binder, name, (proceed, ...args) =>
        this.whileUnbinding(() => proceed(...args)),
      )
    }
    for (const name of withTwins('bind', 'rebind')) {
      this.patches.around(binder, name, (proceed, id: Id) => {
        this.#asked.add(id)
        return proceed(id)
      })
    }
  }

  #watchedModule(module: Module): Module {
    const load = (options: object): unknown => {
      this.#watchBinder(options)
      return module.load(options)
    }
    return { id: module.id, load }
  }
}

function servicesOf(api: Api): Services {
  let services: Services | undefined
  api.register(
    class {
      readonly [IS_PLUGIN] = true
      constructor(_container: unknown, context: Services) {
        services = context
      }
      load(): void {}
    },
  )
  expectMembers('plugin context', services, [
    'bindingService',
    'activationService',
    'deactivationService',
    'planResultCacheService',
  ])
  expectMembers('binding service', services?.bindingService, [
    'getNonParentBindings',
    'getNonParentBoundServices',
    'removeAllByServiceId',
    'set',
  ])
  return services as Services
}

const IS_PLUGIN: unique symbol = Symbol.for('@inversifyjs/plugin/isPlugin')
