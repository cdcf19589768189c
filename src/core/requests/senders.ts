import { AsyncResource } from 'node:async_hooks'
import { channel, type Channel, type ChannelListener } from 'node:diagnostics_channel'
import type { Socket } from 'node:net'
import { builtin } from '../../support/globals.js'
import { Patches } from '../../support/patches.js'
import { ownValue } from '../../support/values.js'
import { currentScope, type Scope } from '../state/scope.js'

// A request and its arrival are matched by the two ends of their socket, so nothing is added to it.

// Held for good. Once Node 20 has collected a channel, it may forget the next one of that name too.
const CREATED = channel('undici:request:create')
const SENT = channel('undici:client:sendHeaders')

/** For each socket, the senders of the requests that have yet to arrive. Pipelining makes that several. */
const senders = new Map<
  string,
  { readonly socket: Socket; readonly queue: (Scope | undefined)[] }
>()

function keyOf(address?: string, from?: number, to?: number): string {
  return `${address?.replace('::ffff:', '')} ${from} ${to}`
}

function note(socket: Socket, scope: Scope | undefined): void {
  if (socket.connecting)
    return void socket.prependOnceListener('connect', () => note(socket, scope))
  if (!socket.localPort) return
  const key = keyOf(socket.localAddress, socket.localPort, socket.remotePort)
  if (senders.get(key)?.socket !== socket) senders.set(key, { socket, queue: [] })
  senders.get(key)?.queue.push(scope)
}

/** The scope that has sent the request which is arriving on a server's socket, if it is known. */
export function takeSender({ remoteAddress, remotePort, localPort }: Socket): Scope | undefined {
  return senders.get(keyOf(remoteAddress, remotePort, localPort))?.queue.shift()
}

/**
 * The scope of whoever has asked for a request that undici is creating. A request that had to wait for
 * a connection is created in the scope of whichever request has freed that connection.
 */
function senderOf(request: object): Scope | undefined {
  const handler = Reflect.ownKeys(request)
    .map((key) => ownValue(request, key))
    .find((field) => field instanceof AsyncResource)
  if (handler) return handler.runInAsyncScope(currentScope)
  const { stackTraceLimit } = Error
  Error.stackTraceLimit = 20
  const { stack = '' } = new Error()
  Error.stackTraceLimit = stackTraceLimit
  return /^\s*at \S*onDrain\b/im.test(stack) ? undefined : currentScope()
}

/** Notes who sends each request by `fetch` or `node:http`. Returns the way to stop. */
export function watchSenders(): () => void {
  const patches = new Patches()
  const listen = <Message>(to: Channel, listener: (message: Message) => void): void => {
    to.subscribe(listener as ChannelListener)
    patches.onRevert(() => to.unsubscribe(listener as ChannelListener))
  }
  const scopes = new WeakMap<object, Scope | undefined>()
  listen(CREATED, ({ request }: { request: object }) => scopes.set(request, senderOf(request)))
  listen(SENT, ({ request, socket }: { request: object; socket: Socket }) =>
    note(socket, scopes.get(request)),
  )

  // The channel of `node:http` tells of a request only once its body has been sent.
  const { prototype } = builtin('node:http').ClientRequest
  patches.aroundEach(prototype, 'onSocket', (request, onSocket, args) => {
    if (args[0]) note(args[0] as Socket, currentScope())
    onSocket.apply(request, args)
  })
  return () => {
    patches.revert()
    senders.clear()
  }
}
