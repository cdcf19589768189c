import type { EventEmitter } from 'node:events'
import type { IncomingMessage } from 'node:http'
import { builtin, processGlobal } from '../../support/globals.js'
import type { AnyMethod } from '../../support/methods.js'
import { Patches } from '../../support/patches.js'
import { ownValue } from '../../support/values.js'
import { ambientLayer, liveLayers } from '../state/layer.js'
import { activeContext, currentScope, runInScope, type Scope } from '../state/scope.js'
import { takeSender, watchSenders } from './senders.js'

const ARRIVALS: readonly unknown[] = ['request', 'checkContinue', 'checkExpectation', 'upgrade']

const demand = processGlobal('requests', () => ({ users: 0, ends: [] as (() => void)[] }))

/** Has servers serve each request in the scope of whoever sent it. Returns the way to stop. */
export function followRequests(): () => void {
  if (demand.users++ === 0) demand.ends = [watchArrivals(), watchSenders()]
  return () => {
    if (--demand.users === 0) for (const end of demand.ends) end()
  }
}

function watchArrivals(): () => void {
  const { prototype } = builtin('node:net').Server
  const own = ownValue(prototype, 'emit') as AnyMethod | undefined
  const patches = new Patches()
  patches.aroundEach(prototype, 'emit', (server, _, args) => {
    // The inherited method is read at each call, since `node:domain` replaces it.
    const emit = own ?? (Reflect.get(Object.getPrototypeOf(prototype), 'emit') as AnyMethod)
    const [event, request, response] = args as [string, IncomingMessage?, EventEmitter?]
    const scope = ARRIVALS.includes(event) && request?.socket ? scopeFor(request) : undefined
    if (!scope) return emit.apply(server, args)
    // A body's events come from the socket, which may serve another test next.
    for (const emitter of [request, response]) if (emitter?.emit) emitIn(scope, emitter)
    return runInScope(scope, () => emit.apply(server, args))
  })
  return () => patches.revert()
}

function emitIn(scope: Scope, emitter: EventEmitter): void {
  new Patches().around(emitter, 'emit', (proceed, ...args) =>
    runInScope(scope, () => proceed(...args)),
  )
}

function scopeFor({ socket }: IncomingMessage): Scope | undefined {
  const own = currentScope()
  const context = activeContext(own)
  const sender = takeSender(socket)
  // A server of another application has nothing of the sender's.
  if (sender?.context && (!context || sender.context.isWithin(context))) {
    return sender.pinned ? { context: sender.context, layer: sender.layer, pinned: false } : sender
  }
  if (own?.layer && !own.layer.owner.isSuite && !own.layer.hasEnded) return undefined
  const home = context ?? [...liveLayers][0]?.context
  const layer = home && ambientLayer(home)
  return layer && !layer.owner.isSuite
    ? { context: context ?? layer.context, layer, pinned: false }
    : undefined
}
