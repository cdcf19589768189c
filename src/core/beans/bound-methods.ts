import { processGlobal } from '../../support/globals.js'
import { dataOf, isBuiltIn, isMethod, isRouted, markRouted, routed } from '../../support/methods.js'
import type { AnyMethod } from '../../support/methods.js'
import { Patches } from '../../support/patches.js'
import type { RunningContext } from '../state/running-context.js'
import { currentScope, dependantIn } from '../state/scope.js'
import { isTracing } from './origins.js'

// After `mailer.send.bind(mailer)`, a double that comes later would never see those calls. So while a
// bean is built in a test, a method is bound through a proxy that doubles can use. The result is a
// native bound function, with the length, name and prototype that it would have had.

const binds = processGlobal('binds', () => ({
  /** How many builds and hooks of each open context are watching. */
  watchers: new Map<RunningContext, number>(),
  total: 0,
  patches: new Patches(),
}))

/** Watches `Function.prototype.bind` while a bean is built or started. Returns the way to stop. */
export function watchBinds(context: RunningContext): () => void {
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
  if (binds.total === 0) binds.patches.replace(Function.prototype, 'bind', routingBind)
  binds.total += change
  if (binds.total === 0) binds.patches.revert()
}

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
