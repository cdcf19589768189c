import type { ApplicationContext } from '../context/application-context.js'
import { checkOptions, isRecord } from '../context/options.js'
import { currentScope, activeLevel } from '../context/scope.js'
import { state, type Waiter } from '../context/state.js'

export async function whenReady(
  options: { readonly signal?: AbortSignal } = {},
): Promise<ApplicationContext> {
  checkOptions('ContextHolder.whenReady', options, {
    signal: [(value) => isRecord(value) && 'aborted' in value, 'an AbortSignal'],
  })
  const { signal } = options
  signal?.throwIfAborted()
  const scope = currentScope()
  if (scope?.failure) throw scope.failure
  const level = activeLevel(scope)
  if (level?.state === 'closed') await level.ready
  level?.assertOpen()

  let waiter!: Waiter
  const ready = new Promise<ApplicationContext>((resolve, reject) => (waiter = { resolve, reject }))
  const abort = (): void => waiter.reject(signal?.reason)
  signal?.addEventListener('abort', abort)
  if (level) {
    Promise.resolve(level.ready).then(
      () => waiter.resolve(level.context),
      (error: unknown) => waiter.reject(error),
    )
  } else state.waiters.add(waiter)
  try {
    return await ready
  } finally {
    state.waiters.delete(waiter)
    signal?.removeEventListener('abort', abort)
  }
}
