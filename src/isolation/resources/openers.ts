import { subscribe } from 'node:diagnostics_channel'
import { builtin } from '../../support/globals.js'
import { Patches } from '../../support/patches.js'
import { onConnect } from '../../support/sockets.js'
import { insideOf } from '../../support/values.js'

// An async hook would tell of all these. But before Node 25 it also slows every promise down, and writes on each.

/** A timer, a server, or one of Node's handles. */
export interface Handle {
  readonly _destroyed?: boolean
  readonly listening?: boolean
  hasRef?(): boolean | undefined
  /** Only an animation frame has this. */
  cancel?(): void
}

export interface OpenerListener {
  opened(kind: string, handle: Handle): void
  /** Something is about to open whose handle only an async hook gets to see. */
  openingUnseen(): void
}

const resultOf = (result: unknown): Handle => Object(result) as Handle
const handleOf = (owner: unknown, key = '_handle'): Handle =>
  Object(Reflect.get(Object(owner) as object, key)) as Handle

/** Reports whatever Node opens that could go on running, for the worker's life. */
export function watchOpeners(listener: OpenerListener): void {
  const patches = new Patches()
  const after = (
    home: object,
    key: string,
    kind: string,
    find: (result: unknown, self: object) => Handle,
  ): void =>
    patches.aroundEach(home, key, (self, open, args) => {
      const result = open.apply(self, args)
      listener.opened(kind, find(result, self))
      return result
    })

  const [timers, fs, net] = [builtin('node:timers'), builtin('node:fs'), builtin('node:net')]
  for (const key of ['setTimeout', 'setInterval'] as const) {
    const isGlobal = globalThis[key] === timers[key]
    after(timers, key, 'timer', resultOf)
    if (isGlobal) Reflect.set(globalThis, key, timers[key])
    else after(globalThis, key, 'timer', resultOf)
  }
  if ('requestAnimationFrame' in globalThis) watchFrames(listener)
  after(net.Server.prototype, 'listen', 'server', (_, server) => server)
  onConnect((socket) => listener.opened('socket', handleOf(socket)))
  after(fs, 'watch', 'watcher', (watcher) => handleOf(watcher))

  const onNew = (channel: string, kind: string, find: (made: object) => unknown): void =>
    subscribe(channel, (message) => {
      const [made] = Object.values(message as Record<string, object>)
      listener.opened(kind, Object(find(made as object)) as Handle)
    })
  onNew('udp.socket', 'socket', (socket) => handleOf(insideOf(socket, 'state symbol'), 'handle'))
  onNew('child_process', 'child process', handleOf)
  onNew('worker_threads', 'thread', (thread) => insideOf(thread, 'kHandle'))

  const promises = builtin('node:timers/promises')
  for (const [home, key] of [
    [promises, 'setTimeout'],
    [promises, 'setInterval'],
    [promises.scheduler, 'wait'],
    [fs.promises, 'watch'],
  ] as const)
    patches.around(home, key, (proceed, ...args) => (listener.openingUnseen(), proceed(...args)))
}

/** An animation asks for each next frame as a poller sets its next timer. */
function watchFrames(listener: OpenerListener): void {
  const cancel = Reflect.get(globalThis, 'cancelAnimationFrame') as (id: unknown) => void
  new Patches().around(
    globalThis,
    'requestAnimationFrame',
    (request, draw: (time: number) => void) => {
      const frame = { _destroyed: false, cancel: () => cancel(id) }
      const id = request((time: number) => ((frame._destroyed = true), draw(time)))
      listener.opened('timer', frame)
      return id
    },
  )
}
