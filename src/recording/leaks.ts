import { createHook } from 'node:async_hooks'
import type { RunningContext } from '../state/running-context.js'
import { currentScope } from '../state/scope.js'
import { real } from '../support/deadline.js'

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

const opened = new WeakMap<RunningContext, { kind: string; resource: WeakRef<Resource> }[]>()

// An enabled hook slows every promise down, so it is on only while a context starts.
const hook = createHook({
  init(_id, type, _trigger, resource: Resource) {
    const kind = KINDS[type]
    const context = kind && currentScope()?.context
    if (!kind || !context || context.state !== 'starting') return
    const list = opened.get(context) ?? []
    opened.set(context, list)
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
export async function leaksOf(context: RunningContext): Promise<string[]> {
  const open = (): string[] =>
    (opened.get(context) ?? []).flatMap(({ kind, resource }) => {
      const { _destroyed } = resource.deref() ?? {}
      return !_destroyed && resource.deref()?.hasRef?.() ? [kind] : []
    })
  // A handle that was told to close needs a turn of the event loop, and a socket its peer's answer.
  if (open().length > 0) await new Promise((resolve) => real('setTimeout')(resolve, 20))
  return open()
}
