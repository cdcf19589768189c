import { builtin, processGlobal } from '../../support/globals.js'
import { dataOf, isBuiltIn, isMethod, isRouted, markRouted, routed } from '../../support/methods.js'
import type { AnyMethod } from '../../support/methods.js'
import { Patches } from '../../support/patches.js'
import type { Background } from '../state/bean.js'
import type { RunningContext } from '../state/running-context.js'
import { currentScope, dependantIn } from '../state/scope.js'
import { isTracing } from './origins.js'

// What a bean does as it is built in a test decides what a later double must do, and is hard to see afterwards.

const binds = processGlobal('binds', () => ({
  /** How many builds and hooks of each open context are watching. */
  watchers: new Map<RunningContext, number>(),
  total: 0,
  patches: new Patches(),
}))

/** Watches while a bean is built or started. Returns the way to stop. */
export function watchBuilds(context: RunningContext): () => void {
  if (!isTracing() || context.state === 'closed') return () => {}
  if (!binds.watchers.has(context)) {
    binds.watchers.set(context, 0)
    // A build that hangs must not keep watching for ever.
    context.onEnd(() => {
      countWatchers(context, -(binds.watchers.get(context) ?? 0))
      binds.watchers.delete(context)
    })
  }
  countWatchers(context, 1)
  return () => countWatchers(context, -1)
}

function countWatchers(context: RunningContext, change: number): void {
  const count = binds.watchers.get(context)
  if (count === undefined || change === 0) return
  binds.watchers.set(context, count + change)
  if (binds.total === 0) beginWatch(binds.patches)
  binds.total += change
  if (binds.total === 0) binds.patches.revert()
}

function beginWatch(patches: Patches): void {
  patches.replace(Function.prototype, 'bind', routingBind)
  const [{ EventEmitter }, { Server }] = [builtin('node:events'), builtin('node:net')]
  for (const key of ['on', 'addListener', 'prependListener']) {
    patches.aroundEach(EventEmitter.prototype, key, (emitter, add, args) => {
      // A server's own listeners wait for requests, which only a test would send.
      if (!(emitter instanceof Server)) note({ kind: 'listener', callback: args[1] })
      return add.apply(emitter, args)
    })
  }
  const hook = builtin('node:async_hooks').createHook({
    init(_id, type, _trigger, resource: { _repeat?: unknown; _onTimeout?: unknown }) {
      if (type === 'Timeout')
        note({ kind: resource._repeat ? 'interval' : 'timeout', callback: resource._onTimeout })
      else if (type === 'Immediate') note({ kind: 'timeout' })
      else if (type.endsWith('SERVERWRAP')) note({ kind: 'server' })
      else if (CONNECTIONS.has(type)) note({ kind: 'connection' })
    },
  })
  hook.enable()
  patches.onRevert(() => hook.disable())
}

const CONNECTIONS = new Set(['TCPWRAP', 'PIPEWRAP', 'UDPWRAP', 'WORKER', 'FSEVENTWRAP'])

function note(background: Background): void {
  dependantIn(currentScope())?.background.push(background)
}

/**
 * After `mailer.send.bind(mailer)`, a double would never see those calls. So a method is bound through a proxy that
 * doubles can use. The result is a native bound function, with the length, name and prototype that it would have had.
 */
const routingBind = new Proxy(Reflect.get(Function.prototype, 'bind') as AnyMethod, {
  apply(bind, method: unknown, args: unknown[]) {
    const [owner] = args
    const isOwners =
      typeof owner === 'object' &&
      owner &&
      isMethod(method) &&
      dataOf(owner, method.name) === method
    if (!isOwners || !dependantIn(currentScope()) || isBuiltIn(method) || isRouted(method, owner))
      return bind.apply(method, args)
    return markRouted(bind.apply(routed(method, owner, method.name), args) as AnyMethod, owner)
  },
})
