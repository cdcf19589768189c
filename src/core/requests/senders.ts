import { channel, type Channel, type ChannelListener } from 'node:diagnostics_channel'
import type { Socket } from 'node:net'
import { Patches } from '../../support/patches.js'
import { currentScope, type Scope } from '../state/scope.js'

// A request and its arrival are matched by the two ends of their socket, so nothing is added to it.

// Held for good. Once Node 20 has collected a channel, it may forget the next one of that name too.
const CREATED = channel('undici:request:create')
const SENT = channel('undici:client:sendHeaders')

/** A socket serves one request after the other, so only its latest sender counts. */
const senders = new Map<string, Scope | undefined>()

function keyOf(address?: string, from?: number, to?: number): string {
  return `${address?.replace('::ffff:', '')} ${from} ${to}`
}

function note(socket: Socket, scope: Scope | undefined): void {
  if (socket.connecting) socket.prependOnceListener('connect', () => note(socket, scope))
  else if (socket.localPort)
    senders.set(keyOf(socket.localAddress, socket.localPort, socket.remotePort), scope)
}

/** The scope that has sent the request which is arriving on a server's socket, if it is known. */
export function takeSender({ remoteAddress, remotePort, localPort }: Socket): Scope | undefined {
  if (senders.size === 0) return undefined
  const key = keyOf(remoteAddress, remotePort, localPort)
  const scope = senders.get(key)
  senders.delete(key)
  return scope
}

/** Notes who sends each request by `fetch` or `node:http`. Returns the way to stop. */
export function watchSenders(): () => void {
  const patches = new Patches()
  const listen = <Message>(to: Channel, listener: (message: Message) => void): void => {
    to.subscribe(listener as ChannelListener)
    patches.onRevert(() => to.unsubscribe(listener as ChannelListener))
  }
  const scopes = new WeakMap<object, Scope | undefined>()
  listen(CREATED, ({ request }: { request: object }) => scopes.set(request, currentScope()))
  listen(SENT, ({ request, socket }: { request: object; socket: Socket }) =>
    note(socket, scopes.get(request)),
  )

  // The channel of `node:http` tells of a request only once its body has been sent.
  const { prototype } = process.getBuiltinModule('node:http').ClientRequest
  patches.aroundEach(prototype, 'onSocket', (request, onSocket, args) => {
    if (args[0]) note(args[0] as Socket, currentScope())
    onSocket.apply(request, args)
  })
  return () => {
    patches.revert()
    senders.clear()
  }
}
