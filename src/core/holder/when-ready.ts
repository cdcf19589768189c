import { checkOptions, isRecord } from '../../support/options.js'
import { handleOf, type ApplicationContext } from '../context/application-context.js'
import type { RunningContext } from '../state/running-context.js'
import { activeContext, currentScope, waitForContext, type Waiter } from '../state/scope.js'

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
  const context = activeContext(scope)
  if (context?.state === 'closed') await context.ready
  context?.assertOpen()

  let waiter!: Waiter
  const ready = new Promise<RunningContext>((resolve, reject) => (waiter = { resolve, reject }))
  const abort = (): void => waiter.reject(signal?.reason)
  signal?.addEventListener('abort', abort)
  if (context) {
    Promise.resolve(context.ready).then(
      () => waiter.resolve(context),
      (error: unknown) => waiter.reject(error),
    )
  }
  const stopWaiting = context ? undefined : waitForContext(waiter)
  try {
    return handleOf(await ready)
  } finally {
    stopWaiting?.()
    signal?.removeEventListener('abort', abort)
  }
}
