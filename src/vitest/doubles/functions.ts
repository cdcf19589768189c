import { vi, type Mock } from 'vitest'
import type { AnyMethod } from '../../support/methods.js'

/** The mock functions of one test or suite. Vitest keeps each for the worker's life, with all of its calls. */
export class MockFunctions {
  readonly #made: { readonly mock: Mock; readonly link: { to: AnyMethod | undefined } }[] = []

  /** A `vi.fn()` that does nothing, or that calls `implementation` until it is told otherwise. */
  create(name: string, implementation?: AnyMethod): Mock {
    const link = { to: implementation }
    const mock = (implementation ? vi.fn(through(link)) : vi.fn()).mockName(name)
    this.#made.push({ mock, link })
    return mock
  }

  /** Lets go of their calls, their results and their implementations. */
  free(): void {
    for (const { mock, link } of this.#made.splice(0)) {
      mock.mockReset()
      link.to = undefined
    }
  }
}

/** Made apart, so that what Vitest keeps for good can reach nothing but the link. */
function through(link: { readonly to: AnyMethod | undefined }): AnyMethod {
  return function (...args) {
    return link.to?.apply(this, args)
  }
}
