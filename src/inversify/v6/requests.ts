import type { Container } from 'inversify'
import { processGlobal } from '../../support/globals.js'
import { quiet } from '../../support/values.js'
import type { Ancestry, Reading } from '../common/ancestry.js'
import type { Binding } from '../common/binding.js'
import { isId, type Id } from '../common/id.js'
import type { PlannedRequest, V6Api } from './internals.js'
import { lookUpIn } from './watch-calls.js'

/** The binding that the root of the next plan is for. */
const exact = processGlobal('v6-request', () => ({ binding: undefined as Binding | undefined }))

/** Plans a look-up that no middleware sees, and carries it out unless `planned` throws. */
export function planAlone(container: Container, what: Binding | Id, planned: () => void): void {
  const api = container as unknown as V6Api
  const contextInterceptor = (context: object): object => {
    exact.binding = undefined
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
  exact.binding = isId(what) ? undefined : what
  try {
    const result = lookUpIn(api, request, () => api._planAndResolve()(request))
    if (result instanceof Promise) void quiet(result)
  } finally {
    exact.binding = undefined
  }
}

/** The one binding that may answer a request, if it is the root of a plan that `planAlone` makes. */
export function exactBindingFor(request: PlannedRequest): Binding | undefined {
  return request.parentRequest ? undefined : exact.binding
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
