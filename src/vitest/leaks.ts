import { createHook } from 'node:async_hooks'
import { real } from '../context/deadline.js'
import type { Level } from '../context/level.js'
import { currentScope } from '../context/scope.js'

interface Resource {
  readonly _destroyed?: boolean
  hasRef?(): boolean | undefined
}

const KINDS: Readonly<Record<string, string>> = {
  Timeout: 'timer',
  TCPSERVERWRAP: 'server',
  PIPESERVERWRAP: 'server',
  TCPWRAP: 'socket',
  PIPEWRAP: 'socket',
  UDPWRAP: 'socket',
}

const opened = new WeakMap<Level, { kind: string; resource: WeakRef<Resource> }[]>()

// An enabled hook slows every promise down, so it is on only while a context starts.
const hook = createHook({
  init(_id, type, _trigger, resource: Resource) {
    const kind = KINDS[type]
    const level = kind && currentScope()?.level
    if (!kind || !level || level.state !== 'starting') return
    const list = opened.get(level) ?? []
    opened.set(level, list)
    list.push({ kind, resource: new WeakRef(resource) })
  },
})

/** Notes the timers, servers and sockets that a start opens. */
export async function watchingResources<T>(start: () => Promise<T>): Promise<T> {
  hook.enable()
  try {
    return await start()
  } finally {
    hook.disable()
  }
}

/** Those of them that still keep the process alive, after the context has closed. */
export async function leaksOf(level: Level): Promise<string[]> {
  const open = (): string[] =>
    (opened.get(level) ?? []).flatMap(({ kind, resource }) => {
      const { _destroyed } = resource.deref() ?? {}
      return !_destroyed && resource.deref()?.hasRef?.() ? [kind] : []
    })
  // A handle that was told to close needs a turn of the event loop, and a socket its peer's answer.
  if (open().length > 0) await new Promise((resolve) => real('setTimeout')(resolve, 20))
  return open()
}
