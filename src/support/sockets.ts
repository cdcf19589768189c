import type { Socket } from 'node:net'
import { builtin } from './globals.js'
import { Patches } from './patches.js'

const listeners: ((socket: Socket) => void)[] = []

/** Tells `listener` of each socket that has begun to connect, for the life of the worker. */
export function onConnect(listener: (socket: Socket) => void): void {
  if (listeners.push(listener) > 1) return
  const { prototype } = builtin('node:net').Socket
  new Patches().aroundEach<Socket>(prototype, 'connect', (socket, connect, args) => {
    const result = connect.apply(socket, args)
    for (const each of listeners) each(socket)
    return result
  })
}

/** Whether a socket keeps the process alive. */
export function isReferenced(socket: Socket): boolean {
  type Handle = { hasRef?(): boolean; _parent?: Handle }
  const handle = Reflect.get(socket, '_handle') as Handle | undefined
  return Boolean((handle?._parent ?? handle)?.hasRef?.())
}
