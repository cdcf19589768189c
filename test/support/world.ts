// Carries a generated scenario out on some containers, and writes down all that can be seen of it.
import {
  ContainerModule,
  decorate,
  inject,
  injectable,
  multiInject,
  named,
  optional,
  postConstruct,
  preDestroy,
} from 'inversify'
import { childOf, major, resolverOf, sync, whenNamed, whenTagged } from './inversify'
import { IDS } from './scenarios'

const idOf = (index: number) => `n${index}`

/** Lets all that a step has begun come to its end. */
const settle = () => new Promise((resolve) => setImmediate(resolve))

function lookUp(from, method: string, id: string, name?: string) {
  if (name === undefined) return from[method](id)
  return major > 6
    ? from[method](id, { name })
    : from[method.replace(/(Async)?$/, 'Named$1')](id, name)
}

const ancestorsOf = (request) => {
  const parent = major === 6 ? request.parentRequest : request.getAncestor()
  return parent ? [parent, ...ancestorsOf(parent)] : []
}
const parentOf = (request) => (major === 6 ? request.parentRequest : request.getAncestor())
const nameIn = (request) => (major === 6 ? request?.target.getNamedTag()?.value : request?.name)

function constrain(syntax, { when, other, isInverted }) {
  const isOther = (request) => request?.serviceIdentifier === idOf(other)
  const tests = {
    named: (request) => nameIn(request) === 'a',
    parent: (request) => isOther(parentOf(request)),
    'parent named': (request) => nameIn(parentOf(request)) === 'a',
    ancestor: (request) => ancestorsOf(request).some(isOther),
    'no ancestor': (request) => !ancestorsOf(request).some(isOther),
    never: () => false,
  }
  if (isInverted) syntax.when((request) => !tests[when](request))
  else if (when === 'named') whenNamed(syntax, 'a')
  else if (when === 'tagged') whenTagged(syntax, 'key', true)
  else if (when !== 'always') syntax.when(tests[when])
}

export class World {
  /** What was built, activated and destroyed since the last step. */
  readonly events: string[] = []
  /** How often each singleton of a context's container was destroyed by its binding's hook. */
  readonly destructions = new Map<object, number>()
  readonly modules: ContainerModule[]
  containers: any[] = []
  /** What answers a plain `get` on the first container, if that is not the container itself. */
  front: any
  #numbers = new Map<object, number>()

  /** `fakes` replaces the bindings of some ids. `ignoresRequests` gives request-scoped beans no identity. */
  constructor(
    readonly scenario,
    readonly options: { fakes?: Set<number>; ignoresRequests?: boolean } = {},
  ) {
    this.modules = scenario.modules.map((module) => this.moduleOf(module))
  }

  static fake = (id: number) => ({ label: `fake ${id}`, needs: [] })

  moduleOf({ bindings, handlers = [] }, fakes = new Set<number>()) {
    return new ContainerModule(((first, ...rest) => {
      const helpers =
        major === 6 ? { bind: first, onActivation: rest[4], onDeactivation: rest[5] } : first
      for (const binding of bindings) this.#bind(helpers.bind(idOf(binding.id)), binding, fakes)
      for (const handler of handlers) this.#handle(helpers, handler)
    }) as any)
  }

  parentModule = () => this.moduleOf({ bindings: this.scenario.parent }, this.options.fakes)
  rootModule = () => this.moduleOf({ bindings: this.scenario.root }, this.options.fakes)

  /** Makes the application's own child and grandchild. */
  growFrom(root) {
    const child = childOf(root)
    this.containers = [root, child, childOf(child)]
    for (const [binding, at] of this.scenario.inChildren) {
      this.#bind(this.containers[at].bind(idOf(binding.id)), { ...binding, isGuest: true })
    }
  }

  forgetIdentities() {
    this.#numbers = new Map()
  }

  async take(step) {
    this.events.length = 0
    let result: string
    try {
      result = await this.#describe(await this.#run(step), true)
    } catch {
      result = 'throws'
    }
    await settle()
    // The order of async work depends on how many ticks each promise takes, and that of ids on a restore.
    const isOrdered = !this.scenario.hasAsync && !/^un(bindAll|load)/.test(step.action)
    return { result, events: isOrdered ? [...this.events] : this.events.toSorted() }
  }

  #run({ action, at, id, name, binding, handler }) {
    const container = this.containers[at]
    const module = this.modules[id % 2]
    if (action === 'get' && at === 0 && !name && this.front) return this.front.get(idOf(id))
    if (action.startsWith('get')) return lookUp(container, action, idOf(id), name)
    if (action === 'isBound') return container.isBound(idOf(id))
    if (action === 'handle') return this.#handle(container, handler)
    if (action === 'snapshot' || action === 'restore') return container[action]()
    if (action === 'bind') return this.#bind(container.bind(idOf(binding.id)), binding)
    if (action === 'rebind') return this.#bind(sync(container, 'rebind', idOf(binding.id)), binding)
    if (action === 'unbindAll') return this.#unbindAll(container)
    const subject = action.includes('load') ? module : idOf(id)
    if (!action.endsWith('Async')) return sync(container, action, subject)
    return container[major === 7 ? action.replace('Async', '') : action](subject)
  }

  #unbindAll(container) {
    return container.unbindAllAsync ? container.unbindAllAsync() : container.unbindAll()
  }

  /** The shape of a result, with a number for each object. A factory is called. */
  async #describe(value, callsFactories: boolean, hasIdentity = true) {
    if (Array.isArray(value)) {
      const items = []
      for (const item of value) items.push(await this.#describe(item, callsFactories, hasIdentity))
      return `[${items.join()}]`
    }
    if (!value?.label) return value instanceof Promise ? 'a promise' : String(value)
    hasIdentity &&= !(value.isOfRequest && this.options.ignoresRequests)
    if (hasIdentity && !this.#numbers.has(value)) this.#numbers.set(value, this.#numbers.size)
    const made =
      typeof value === 'function' && callsFactories && (await value().catch(() => 'throws'))
    const needs = await this.#describe(
      made || [...value.needs, value.p0, value.p1],
      false,
      hasIdentity,
    )
    return `${value.label}#${hasIdentity ? this.#numbers.get(value) : ''}${value.marks ?? ''}${needs.replaceAll(/,?undefined(?=(,undefined)?]$)/g, '')}`
  }

  #hook(kind: string, work: (bean) => unknown) {
    return kind === 'async' ? async (bean) => (await Promise.resolve(), work(bean)) : work
  }

  #activation(kind: string, mark: string) {
    const activate = this.#hook(kind, (bean) => {
      this.events.push(`activate ${bean.label} ${mark}`)
      // A constant is one object for every container, so it is marked by a copy.
      if (bean.isConstant) return { ...bean, marks: (bean.marks ?? '') + mark }
      return Object.assign(bean, { marks: (bean.marks ?? '') + mark })
    })
    return (_, bean) => (bean?.label && !bean.label.startsWith('fake') ? activate(bean) : bean)
  }

  #destruction(kind: string, by: string) {
    return this.#hook(kind, (bean) => {
      this.events.push(`destroy ${bean?.label}#${this.#numbers.get(bean) ?? ''} by ${by}`)
      if (by === 'binding' && this.destructions.has(bean))
        this.destructions.set(bean, this.destructions.get(bean) + 1)
    })
  }

  #handle(target, { id, on, isAsync }) {
    const kind = isAsync ? 'async' : 'sync'
    if (on === 'Deactivation')
      return void target.onDeactivation(idOf(id), this.#destruction(kind, 'container'))
    const activate = this.#activation(kind, '!')
    // On 6 an alias activates its target's bean at each look-up, and a mark on that would be shared state.
    target.onActivation(idOf(id), (context, bean) =>
      bean?.label?.includes(`${id}.`) ? activate(context, bean) : bean,
    )
  }

  #bind(to, spec, fakes = new Set<number>()) {
    const { kind, scope, activation, deactivation } = spec
    if (kind === 'alias') return void to.toService(idOf(spec.needs[0].id))
    if (fakes.has(spec.id)) return constrain(to.toConstantValue(World.fake(spec.id)), spec)
    const syntax = this.#source(to, spec)
    const hasScope = kind !== 'constant' && kind !== 'factory'
    if (hasScope) syntax[`in${scope}Scope`]()
    constrain(syntax, spec)
    if (activation !== 'none') syntax.onActivation(this.#activation(activation, '+'))
    if (deactivation !== 'none' && (!hasScope || scope === 'Singleton')) {
      syntax.onDeactivation(this.#destruction(deactivation, 'binding'))
    }
  }

  #source(to, spec) {
    const { kind, label, needs } = spec
    const make = (bean, values) => {
      if (spec.fails) throw new Error('planted')
      this.events.push(`build ${label}`)
      const isCounted =
        spec.scope === 'Singleton' &&
        spec.deactivation !== 'none' &&
        !spec.isGuest &&
        kind !== 'factory'
      if (isCounted) this.destructions.set(bean, 0)
      return Object.assign(bean, { label, needs: values, isOfRequest: spec.scope === 'Request' })
    }
    const fetch = (context) =>
      needs.map(({ id, name }) => lookUp(resolverOf(context), 'get', idOf(id), name))
    const fetchAsync = async (context) => {
      const values = []
      for (const { id, name } of needs)
        values.push(await lookUp(resolverOf(context), 'getAsync', idOf(id), name))
      return values
    }
    if (kind === 'constant') return to.toConstantValue({ label, needs: [], isConstant: true })
    if (kind === 'factory')
      return to.toFactory((context) =>
        Object.assign(() => fetchAsync(context), { label, needs: [] }),
      )
    if (kind === 'dynamic') return to.toDynamicValue((context) => make({}, fetch(context)))
    if (kind === 'async')
      return to.toDynamicValue(async (context) => make({}, await fetchAsync(context)))
    if (kind === 'resolved' && major > 6) {
      const wanted = needs.map(({ id, name, how }) => ({
        serviceIdentifier: idOf(id),
        name,
        optional: how === 'optional',
        isMultiple: how === 'all',
      }))
      return to.toResolvedValue((...values) => make({}, values), wanted)
    }
    return to.to(this.#classOf(spec, make))
  }

  #classOf(spec, make) {
    const type = class {
      constructor(...values) {
        make(this, values)
      }
    }
    let parameters = 0
    for (const [index, { id, name, how, isProperty }] of spec.needs.entries()) {
      const place = isProperty ? [type.prototype, `p${index}`] : [type, undefined, parameters++]
      const decorators = [
        (how === 'all' ? multiInject : inject)(idOf(id)),
        name && named(name),
        how === 'optional' && optional(),
      ]
      for (const decorator of decorators.filter(Boolean) as any[]) decorator(...place)
    }
    const method = (decorator, key: string, kind: string, work) => {
      // The wrapper is `async` when the hook is, since that can be seen without a call.
      type.prototype[key] =
        kind === 'async'
          ? async function () {
              await work(this)
            }
          : function () {
              work(this)
            }
      decorator(type.prototype, key, {})
    }
    if (spec.postConstruct !== 'none') {
      method(
        postConstruct(),
        'init',
        spec.postConstruct,
        this.#hook(spec.postConstruct, () => void this.events.push(`init ${spec.label}`)),
      )
    }
    if (spec.preDestroy !== 'none' && spec.scope === 'Singleton') {
      method(preDestroy(), 'destroy', spec.preDestroy, this.#destruction(spec.preDestroy, 'class'))
    }
    decorate(injectable() as any, type)
    return type
  }
}

/**
 * Turns generated data into bindings that can be declared, and leaves out what differs by design.
 * `isShared` is for contexts that have built beans before the steps that are compared.
 */
export function normalised(raw, isShared: boolean) {
  const { hasAsync, inParent } = raw
  const firstInParent = IDS - inParent
  const timing = (kind: string) => (kind === 'async' && !hasAsync ? 'sync' : kind)
  let count = 0

  function binding(spec, id = spec.id % firstInParent) {
    const needs = spec.needs
      .map((need) => ({ ...need, id: id + 1 + need.skip }))
      .filter((need) => need.id < IDS)
    let { kind, scope } = spec
    if (kind === 'async' && !hasAsync) kind = 'dynamic'
    if (kind === 'alias' && (needs.length === 0 || spec.when !== 'always')) kind = 'class'
    // A sync look-up of an async singleton succeeds once that is built, and it may be built earlier.
    if (isShared && hasAsync && (kind === 'dynamic' || (kind === 'alias' && major === 6)))
      kind = 'async'
    // A parent context's singleton is built in a request of its own.
    if (id >= firstInParent && scope === 'Request') scope = 'Transient'
    // A factory may look up what a child binds.
    if (kind === 'factory') needs.push({ id: spec.other })
    const hooks = ['postConstruct', 'preDestroy', 'activation', 'deactivation'].map((key) => [
      key,
      timing(spec[key]),
    ])
    const other = spec.other % Math.max(id, 1)
    return {
      ...spec,
      ...Object.fromEntries(hooks),
      id,
      kind,
      scope,
      needs,
      other,
      label: `${kind}${id}.${count++}`,
    }
  }
  const handler = (spec) => ({
    ...spec,
    id: spec.id % firstInParent,
    isAsync: spec.isAsync && hasAsync,
  })
  const step = (spec) => ({
    ...spec,
    ...(spec.binding && { binding: binding(spec.binding) }),
    ...(spec.handler && { handler: handler(spec.handler) }),
    ...(spec.action.startsWith('unbind') && { id: spec.id % firstInParent }),
  })

  const declared = raw.bindings.flatMap(([spec, when], id) =>
    when
      ? [false, true].map((isInverted) => binding({ ...spec, when, isInverted }, id))
      : [binding(spec, id)],
  )
  return {
    ...raw,
    parent: declared.filter(({ id }) => id >= firstInParent),
    root: declared.filter(({ id }) => id < firstInParent),
    inChildren: raw.inChildren.map(([spec, at]) => [binding(spec), at]),
    modules: raw.modules.map((module) => ({
      bindings: module.bindings.map((spec) => binding(spec)),
      handlers: module.handlers.map(handler),
    })),
    step,
  }
}
