import { createHook, executionAsyncResource } from 'node:async_hooks'
import { EventEmitter } from 'node:events'
import { clearTimeout } from 'node:timers'
import type { RunningContext } from '../state/running-context.js'
import { currentScope } from '../state/scope.js'
import { Patches } from '../support/patches.js'
import { relativePath } from '../support/source.js'
import { callingFile } from '../worker/call-site.js'
import type { Copies } from './copies.js'
import type { Copy } from './copy.js'

interface Resource {
  readonly _destroyed?: boolean
  hasRef?(): boolean | undefined
}

/** Something that would go on calling a module's code after the module has been dropped. */
interface Leftover {
  /** It is wanted for as long as one of these stays. */
  readonly copy: Copy | undefined
  readonly context: RunningContext | undefined
  readonly isRunning: () => boolean
  /** The way to stop it, or else what it is, in words. */
  readonly stop: (() => void) | string
}

const KINDS = new Map([
  ['Timeout', 'a timer'],
  ['TCPSERVERWRAP', 'a server'],
  ['PIPESERVERWRAP', 'a server'],
  ['TCPWRAP', 'a socket'],
  ['UDPWRAP', 'a socket'],
  ['FSEVENTWRAP', 'a watcher'],
  ['PROCESSWRAP', 'a child process'],
  ['WORKER', 'a thread'],
])

/** Node's frames between a caller and this file. */
const SETS_TIMER = /^node:(internal\/)?(async_hooks|timers)/
const ADDS_LISTENER = /^node:(events|internal\/streams\/readable)$/

/** The context whose own life the caller is part of, as against a test's. */
function workingContext(): RunningContext | undefined {
  const scope = currentScope()
  return scope && (scope.pinned || !scope.owner) && !scope.layer ? scope.context : undefined
}

/**
 * The end of a worker stops all that a file has left running, and a reload must too. The project's own
 * timers and listeners are stopped. What a package has opened cannot safely be, and ends the worker.
 */
export class Leftovers {
  readonly #copies: Copies
  #all: Leftover[] = []
  #sweepAt = 1000
  /** A package's timer that sets the next one, as a scheduler's does, hands its owner on. */
  readonly #owners = new WeakMap<object, Copy>()

  constructor(copies: Copies) {
    this.#copies = copies
    createHook({
      init: (_id, type, _trigger, resource: Resource) => {
        if (type !== 'PROMISE' && KINDS.has(type)) this.#opened(type, resource)
      },
    }).enable()
    const listened = this.#listened.bind(this)
    for (const name of ['on', 'addListener', 'prependListener'] as const) {
      const add = Reflect.get(EventEmitter.prototype, name)
      new Patches().replace(
        EventEmitter.prototype,
        name,
        function (this: EventEmitter, event: string, listener: () => void) {
          const result = add.call(this, event, listener)
          // Without its listener, an error would end the process.
          if (event !== 'error') listened(this, event, listener, callingFile(4, ADDS_LISTENER))
          return result
        },
      )
    }
  }

  /** Stops those of dropped copies. Returns why the worker must end, if it must. */
  sweep(staying: ReadonlySet<Copy>): string | undefined {
    let reason: string | undefined
    // The latest go first, since an emitter removes the last of several equal listeners.
    this.#all = this.#all
      .toReversed()
      .filter(({ copy, context, isRunning, stop }) => {
        if (!isRunning()) return false
        if ((copy && staying.has(copy)) || (context && context.state !== 'closed')) return true
        if (typeof stop === 'function') stop()
        else
          reason ??= `${copy ? relativePath(copy.name.file) : 'it'} leaves ${stop} running, which a reload cannot stop`
        return false
      })
      .reverse()
    return reason
  }

  #opened(type: string, resource: Resource): void {
    const { loading } = this.#copies
    if (loading?.isFixed) return
    const kind = KINDS.get(type) ?? ''
    const context = workingContext()
    const file = type === 'Timeout' ? callingFile(10, SETS_TIMER) : ''
    const author = this.#authorOf(file)
    if (author) {
      const stop = (): void => clearTimeout(resource as NodeJS.Timeout)
      return this.#add({ copy: author, context, isRunning: () => !resource._destroyed, stop })
    }
    if (/\/node_modules\/@?vitest\//.test(file)) return
    const copy = loading ?? this.#owners.get(executionAsyncResource())
    if (copy) this.#owners.set(resource, copy)
    // What a package opens in a test may belong to a bean that stays, as a pool's socket does.
    if (!copy && kind !== 'a server') return
    const reference = new WeakRef(resource)
    this.#add({ copy, context, isRunning: () => isOpen(reference.deref(), kind), stop: kind })
  }

  #listened(emitter: EventEmitter, event: string, listener: () => void, file: string): void {
    const author = this.#authorOf(file)
    if (!author) return
    const [target, added] = [new WeakRef(emitter), new WeakRef(listener)]
    this.#add({
      // A module that subscribes through another's function is the one that listens.
      copy: this.#copies.loading ?? author,
      context: workingContext(),
      isRunning: () => Boolean(target.deref() && added.deref()),
      stop: () => {
        const own = added.deref()
        if (own) target.deref()?.removeListener(event, own)
      },
    })
  }

  /** The project's copy that a file's code is running in. */
  #authorOf(file: string): Copy | undefined {
    const { loading } = this.#copies
    const copy = loading?.name.file === file ? loading : this.#copies.at(file)
    return copy?.isFixed ? undefined : copy
  }

  #add(leftover: Leftover): void {
    if (this.#all.push(leftover) < this.#sweepAt) return
    this.#all = this.#all.filter((each) => each.isRunning())
    this.#sweepAt = 2 * this.#all.length + 1000
  }
}

/** What does not keep the process alive is a package's housekeeping, unless it holds a port. */
function isOpen(resource: Resource | undefined, kind: string): boolean {
  if (!resource || resource._destroyed) return false
  return kind === 'a server'
    ? Number(Reflect.get(resource, 'fd')) >= 0
    : Boolean(resource.hasRef?.())
}
