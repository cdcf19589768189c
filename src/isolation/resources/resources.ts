import {
  createHook,
  executionAsyncResource,
  type AsyncHook,
  type HookCallbacks,
} from 'node:async_hooks'
import { subscribe } from 'node:diagnostics_channel'
import { EventEmitter } from 'node:events'
import type { ListenOptions, Server, Socket } from 'node:net'
import { clearTimeout } from 'node:timers'
import type { RunningContext } from '../../core/state/running-context.js'
import { currentScope } from '../../core/state/scope.js'
import { isOwnFile } from '../../internals/own-files.js'
import { reason, type Reason } from '../../internals/reasons.js'
import { callingFile, isVitestFile } from '../../internals/worker/call-site.js'
import { Patches } from '../../support/patches.js'
import { sleep } from '../../support/real-time.js'
import { relativePath } from '../../support/source.js'
import { insideOf, sourceOf } from '../../support/values.js'
import type { ModuleRecord } from '../journal/module-record.js'
import type { Owners } from '../journal/owners.js'
import type { Handle } from './openers.js'

/** Something that goes on running after the code that opened it has returned. */
interface Resource {
  readonly kind: string
  readonly handle: WeakRef<Handle>
  /** The resource is wanted while this module stays, or while this context is open. */
  readonly module?: ModuleRecord | undefined
  readonly context?: RunningContext | undefined
  /** For a timer that a test has had the project's code set, the context of that test. */
  readonly leftOn?: RunningContext | undefined
  /** Whether the context's start opened it, so that its close should close it. */
  readonly isOfStart?: boolean
  /** How a reload deals with it once nobody wants it. A package's own can only end with the worker. */
  readonly onDrop?: ((handle: Handle) => void) | 'retire' | undefined
}

/** By the types of Node's async hooks. */
const KINDS = new Map([
  ['Timeout', 'timer'],
  ['TCPSERVERWRAP', 'server'],
  ['PIPESERVERWRAP', 'server'],
  ['TCPWRAP', 'socket'],
  ['PIPEWRAP', 'socket'],
  ['UDPWRAP', 'socket'],
  ['FSEVENTWRAP', 'watcher'],
])
const FIXED_SERVER = 'server at a fixed address'

/** Node's frames between a caller and this file. */
const setsTimer = (path: string): boolean =>
  /^node:(internal\/)?(async_hooks|timers)/.test(path) || isOwnFile(path)
const addsListener = (path: string): boolean =>
  /^node:(events|internal\/streams\/readable)$/.test(path)

/** The timers, servers, sockets and listeners that are open in a worker, each with its owners. */
export class Resources {
  readonly #owners: Owners
  #open: Resource[] = []
  #pruneAt = 1000
  /** Set in a shared worker. It gives the project's module that the code of a file runs in. */
  #moduleOf: ((file: string) => ModuleRecord | undefined) | undefined
  /** A scheduler's timer sets the next one, which then belongs to the same module. */
  readonly #inherited = new WeakMap<object, ModuleRecord>()
  /** The source of each callback that a context or a loading module has set a timer for. */
  readonly #lastingCallbacks = new Set<string>()
  /** An enabled hook slows every promise down, so each of these is on only while it is needed. */
  readonly #startHook = hookFor((kind, handle) => this.#openedByStart(kind, handle))
  readonly #moduleHook = hookFor((kind, handle) => {
    if (kind === 'timer' || kind === 'watcher') this.opened(kind, handle, 14)
  })

  constructor(owners: Owners) {
    this.#owners = owners
  }

  /** Tracks what a start opens. */
  async duringStart<T>(start: () => Promise<T>): Promise<T> {
    this.#startHook.enable()
    try {
      return await start()
    } finally {
      this.#startHook.disable()
    }
  }

  openingUnseen(): void {
    this.#moduleHook.enable()
  }

  /** Tracks the servers that a file starts at a fixed address, which the next file could not take. */
  #watchAddresses(): void {
    subscribe('tracing:net.server.listen:asyncStart', (message) => {
      const { server, options } = message as { server: Server; options: ListenOptions }
      const isFiles = !this.#owners.loadingModule && !this.#owners.lasting
      if ((Number(options.port) || options.path) && isFiles)
        this.#add({ kind: FIXED_SERVER, handle: new WeakRef(server) })
    })
  }

  /** Tracks all that would go on calling a module's code after the module has been dropped. */
  watchModules(moduleOf: (file: string) => ModuleRecord | undefined): void {
    this.#moduleOf = moduleOf
    this.#watchAddresses()
    for (const name of ['on', 'prependListener']) {
      new Patches().aroundEach<EventEmitter>(EventEmitter.prototype, name, (emitter, add, args) => {
        const result = add.apply(emitter, args)
        const [event, listener] = args as [string, () => void]
        // Removing a listener for errors would let an error end the process.
        if (event !== 'error')
          this.#listened(emitter, event, listener, callingFile(3, addsListener))
        return result
      })
    }
    Reflect.set(EventEmitter.prototype, 'addListener', Reflect.get(EventEmitter.prototype, 'on'))
  }

  /** The module that has opened the timer or the socket whose callback is running. */
  moduleOfCallback(): ModuleRecord | undefined {
    return this.#inherited.get(executionAsyncResource())
  }

  /** The kinds of resource that a closed context's start opened, and that still keep the process alive. */
  async leaksOf(closed: RunningContext): Promise<string[]> {
    const own = this.#open.filter(({ context, isOfStart }) => isOfStart && context === closed)
    this.#open = this.#open.filter(({ context, onDrop }) => context !== closed || onDrop)
    const leaks = (): string[] =>
      own.filter((each) => keepsProcessAlive(each) && !isEnding(each)).map(({ kind }) => kind)
    // A handle that was told to close needs a turn of the event loop, and a socket its peer's answer.
    const turns = leaks().includes('socket') ? 15 : 1
    for (let turn = 0; turn < turns && leaks().length > 0; turn++) await sleep(20)
    return leaks()
  }

  /** Forgets the running file's servers at fixed addresses, and says whether one still listens. */
  takeFixedServers(): boolean {
    const servers = this.#open.filter(({ kind }) => kind === FIXED_SERVER)
    this.#open = this.#open.filter(({ kind }) => kind !== FIXED_SERVER)
    return servers.some(({ handle }) => handle.deref()?.listening)
  }

  /** Stops what dropped modules have left running. Returns why the worker must end, if it must. */
  stopDropped(staying: ReadonlySet<ModuleRecord>): Reason | undefined {
    const stays = ({ kind, module, context }: Resource): boolean =>
      kind === FIXED_SERVER ||
      Boolean((module && staying.has(module)) || (context && context.state !== 'closed'))
    const open = this.#open.filter(exists)
    this.#open = open.filter(stays)
    this.#moduleHook.disable()
    let left: Reason | undefined
    // The latest go first, since an emitter removes the last of several equal listeners.
    for (const resource of open.filter((each) => !stays(each)).reverse()) {
      const { kind, handle, module, onDrop } = resource
      if (typeof onDrop === 'function') onDrop(handle.deref() ?? {})
      // What does not keep the process alive is a package's housekeeping, unless it holds a port.
      else if (onDrop && (kind === 'server' ? holdsPort(resource) : keepsProcessAlive(resource)))
        left ??= reason(
          'open-resource',
          `${module ? relativePath(module.name.file) : 'it'} leaves a ${kind}`,
        )
    }
    return left
  }

  /** Stops the timers that the tests of earlier files have had this context's code set, unless one `isWanted`. */
  stopLeftOn(context: RunningContext, isWanted: (timer: object) => boolean): void {
    for (const { leftOn, handle } of this.#open) {
      const timer = leftOn?.isWithin(context) && handle.deref()
      if (timer && !isWanted(timer)) stopTimer(timer)
    }
  }

  /** Notes whose a new resource is, in a shared worker. Its caller is within `depth` frames. */
  opened(kind: string, handle: Handle, depth = 4): void {
    const file = kind === 'timer' ? callingFile(depth, setsTimer) : ''
    if (isVitestFile(file)) return
    const setter = this.#moduleOf?.(file)
    const { loadingModule } = this.#owners
    const module = setter ?? this.moduleOfCallback() ?? loadingModule
    // What a package opens in a test may belong to a bean that stays, as a pool's socket does.
    if (!module && kind !== 'server') return
    if (module && (!setter || loadingModule)) this.#inherited.set(handle, module)
    const context = this.#owners.contextOfResource()
    const onDrop = setter ? stopTimer : 'retire'
    const leftOn = setter && this.#contextOfTest(handle, Boolean(context ?? loadingModule))
    this.#add({ kind, handle: new WeakRef(handle), module, context, leftOn, onDrop })
  }

  /** A context's poller may set its next timer from a connection that a test has opened, so it is known by its text. */
  #contextOfTest(timer: Handle, isLasting: boolean): RunningContext | undefined {
    const { _onTimeout: callback } = timer as { _onTimeout?: unknown }
    const source = typeof callback === 'function' ? sourceOf(callback) : ''
    if (isLasting || this.#owners.lasting) this.#lastingCallbacks.add(source)
    return this.#lastingCallbacks.has(source) ? undefined : currentScope()?.context
  }

  #openedByStart(kind: string, handle: Handle): void {
    const context = this.#owners.contextOfResource()
    if (context?.state === 'starting' && kind !== 'watcher')
      this.#add({ kind, handle: new WeakRef(handle), context, isOfStart: true })
  }

  #listened(emitter: EventEmitter, event: string, listener: () => void, file: string): void {
    const caller = this.#moduleOf?.(file)
    if (!caller) return
    const target = new WeakRef(emitter)
    this.#add({
      kind: 'listener',
      handle: new WeakRef(listener as Handle),
      // If module A subscribes through a function of module B, the listener is A's.
      module: this.#owners.loadingModule ?? caller,
      context: this.#owners.contextOfResource(),
      onDrop: removerOf(target, event),
    })
  }

  #add(resource: Resource): void {
    if (this.#open.push(resource) < this.#pruneAt) return
    this.#open = this.#open.filter(exists)
    this.#pruneAt = 2 * this.#open.length + 1000
  }
}

function hookFor(listener: (kind: string, handle: Handle) => void): AsyncHook {
  const init = (_id: number, type: string, _trigger: number, handle: Handle): void => {
    const kind = type !== 'PROMISE' && KINDS.get(type)
    if (kind) listener(kind, handle)
  }
  // Newer versions of Node can then leave promises alone.
  return createHook({ init, trackPromises: false } as HookCallbacks)
}

const stopTimer = (timer: Handle): void =>
  timer.cancel ? timer.cancel() : clearTimeout(timer as NodeJS.Timeout)

/** Made apart from the listener, so that its closure does not keep the listener in memory. */
const removerOf = (emitter: WeakRef<EventEmitter>, event: string) => (listener: Handle) =>
  void emitter.deref()?.removeListener(event, listener as () => void)

function exists({ handle }: Resource): boolean {
  const target = handle.deref()
  return target !== undefined && !target._destroyed
}

const keepsProcessAlive = (resource: Resource): boolean =>
  exists(resource) && Boolean(resource.handle.deref()?.hasRef?.())

/** Whether it is a socket that has been ended on this side, and only waits for its peer. */
const isEnding = ({ handle }: Resource): boolean =>
  Boolean((insideOf(handle.deref() ?? {}, 'owner_symbol') as Socket | undefined)?.writableEnded)

const holdsPort = ({ handle }: Resource): boolean => Boolean(handle.deref()?.listening)
