import { defineContext, dynamic, logged } from '../../../support/kit'

class Jobs {
  /** It keeps no handle, so the bean shows no change. */
  poll(name: string) {
    setInterval(() => globalThis.jobs?.add(name), 1)
  }
}

export const a = defineContext(logged('a')).with({ modules: [dynamic('jobs', () => new Jobs())] })
