import type { Container } from 'inversify'
import { quiet } from '../../support/values.js'
import type { Ancestry, Reading } from '../common/ancestry.js'
import type { Binding } from '../common/binding.js'
import { isId, type Id } from '../common/id.js'
import type { PlannedRequest, V6Api } from './internals.js'
import { lookUpIn, v6 } from './watch-calls.js'

/** Plans a look-up that no middleware sees, and carries it out unless `planned` throws. */
export function planAlone(container: Container, what: Binding | Id, planned: () => void): void {
  const api = container as unknown as V6Api
  const contextInterceptor = (context: object): object => {
    v6.exactBinding = undefined
    planned()
    return context
  }
  const serviceIdentifier = isId(what) ? what : what.id
  const request = {
    serviceIdentifier,
    contextInterceptor,
    targetType: 'Variable',
    isMultiInject: false,
  }
  v6.exactBinding = isId(what) ? undefined : what
  try {
    const result = lookUpIn(api, request, () => api._planAndResolve()(request))
    if (result instanceof Promise) void quiet(result)
  } finally {
    v6.exactBinding = undefined
  }
}

/** The one binding that may answer a request, if it is the root of a plan that `planAlone` makes. */
export function exactBindingFor(request: PlannedRequest): Binding | undefined {
  return request.parentRequest ? undefined : v6.exactBinding
}

const READINGS: Record<PropertyKey, Reading> = { parentRequest: 'ancestors', target: 'name' }

/** A request that notes what a condition reads of its ancestors. */
export function watchedRequest(
  request: PlannedRequest,
  ancestry: Ancestry,
  isAncestor: boolean,
): PlannedRequest {
  return new Proxy(request, {
    get(_, key) {
      const reading = isAncestor && Object.hasOwn(READINGS, key) && READINGS[key]
      if (reading) ancestry.note(request.serviceIdentifier, reading)
      if (key !== 'parentRequest') return Reflect.get(request, key) as unknown
      return request.parentRequest && watchedRequest(request.parentRequest, ancestry, true)
    },
  })
}
