import { ownerOf, prototypeChain } from '../../support/values.js'
import type { Table } from './baseline.js'
import type { DomNode, Observer, Page, Target } from './dom.js'
import { entriesOf, membersOf } from './shapes.js'

interface Listening {
  readonly target: Target
  readonly type: string
  readonly listener: unknown
  readonly options: unknown
}

const captures = (options: unknown): boolean =>
  Boolean(typeof options === 'object' && options ? Reflect.get(options, 'capture') : options)

/** The listeners on the window, and on the nodes that every file has. */
export function listeners(page: Page, roots: readonly Target[]): Table<Listening, true> {
  let all: Listening[] = []
  const originals = new Map<Target, Target>()
  const watch = (home: Target, targets: readonly Target[]): void => {
    const original = {
      addEventListener: Reflect.get(home, 'addEventListener'),
      removeEventListener: Reflect.get(home, 'removeEventListener'),
    }
    for (const target of targets) originals.set(target, original)
    for (const method of ['addEventListener', 'removeEventListener'] as const) {
      home[method] = function (this: Target | undefined, ...args) {
        const [type, listener, options] = args
        const target = home === page ? page : (this as Target)
        if (targets.includes(target)) {
          const known = all.find(
            (each) =>
              each.target === target &&
              each.type === type &&
              each.listener === listener &&
              captures(each.options) === captures(options),
          )
          if (method === 'removeEventListener') all = all.filter((each) => each !== known)
          else if (!known) all.push({ target, type, listener, options })
        }
        return original[method].apply(this, args)
      }
    }
  }
  watch(ownerOf(page.document, 'addEventListener') as Target, roots)
  watch(page, [page])
  const call = (method: keyof Target, { target, type, listener, options }: Listening): void =>
    originals.get(target)?.[method].call(target, type, listener, options)
  return membersOf(
    'an event listener',
    () => all,
    (item) => (all.push(item), call('addEventListener', item)),
    (item) => ((all = all.filter((each) => each !== item)), call('removeEventListener', item)),
  )
}

/** `onclick` and its like. */
export function handlers(name: string, target: object): Table<string> {
  const names = prototypeChain(target).flatMap((owner) => Object.getOwnPropertyNames(owner))
  const keys = [...new Set(names)].filter((key) => key.startsWith('on'))
  // Reading them all is slow in jsdom, so their setters say which to read.
  const assigned = new Set<string>()
  const plain = keys.filter((key) => {
    const home = ownerOf(target, key)
    const { set } = Object.getOwnPropertyDescriptor(home, key) as {
      set?: (handler: unknown) => void
    }
    const noting = function (this: object, handler: unknown): void {
      if (this === target) assigned.add(key)
      set?.call(this, handler)
    }
    return !set || !Reflect.defineProperty(home, key, { set: noting })
  })
  return {
    nameOf: (key) => `${name}.${key}`,
    keys: () => keys,
    suspects: (isLastLook) => (isLastLook ? undefined : [...assigned, ...plain]),
    get: (key): unknown => Reflect.get(target, key) ?? undefined,
    set: (key, handler) => Reflect.set(target, key, handler ?? null),
  }
}

/** Each `MutationObserver`, with the arguments of its calls of `observe` on the page. */
export function observers({ MutationObserver: { prototype } }: Page): Table<Observer, unknown[][]> {
  const { observe, disconnect } = prototype
  const observing = new Map<Observer, unknown[][]>()
  prototype.observe = function (...args) {
    observe.apply(this, args)
    const { isConnected } = args[0] as DomNode
    if (isConnected) observing.set(this, [...(observing.get(this) ?? []), args])
  }
  prototype.disconnect = function () {
    disconnect.call(this)
    observing.delete(this)
  }
  return entriesOf('a MutationObserver', observing, (observer, calls = []) => {
    disconnect.call(observer)
    for (const args of calls) observe.apply(observer, args)
  })
}
