import type { Check } from '../../comparison/check.js'
import { currentScope } from '../../core/state/scope.js'
import { methodsAmong, Patches } from '../../support/patches.js'
import { isObject } from '../../support/values.js'
import { ModuleRecord } from '../journal/module-record.js'
import type { Owners } from '../journal/owners.js'

const CHANGES = ['bind', 'rebind', 'unbind', 'unbindAll', 'load', 'unload']
  .flatMap((name) => [name, `${name}Sync`, `${name}Async`])
  .concat('onActivation', 'onDeactivation', 'applyMiddleware', 'restore')

/**
 * Tells the check of changes to a module's container. It cannot compare one that a context has, since each
 * look-up writes there. What a test changes is undone with its layer, so only other changes count.
 */
export class ContainerChanges {
  readonly #check: Check
  readonly #owners: Owners
  readonly #patched = new WeakSet<object>()

  constructor(check: Check, owners: Owners) {
    this.#check = check
    this.#owners = owners
  }

  /** Looks for Inversify's class among the exports of a package's module. */
  lookIn({ name: { file } }: ModuleRecord, exports: object): void {
    if (!file.includes('inversify')) return
    for (const name of ['Container', 'TypedContainer']) {
      const { prototype } = Object(Reflect.get(exports, name)) as { prototype?: object }
      if (!isObject(prototype) || !('snapshot' in prototype) || this.#patched.has(prototype))
        continue
      this.#patched.add(prototype)
      for (const method of methodsAmong(prototype, CHANGES)) {
        new Patches().aroundEach(prototype, method, (container, original, args) => {
          this.#changed(container)
          return original.apply(container, args)
        })
      }
    }
  }

  #changed(container: object): void {
    const home = this.#check.homeOf(container)
    const { loadingModule: changer, lasting } = this.#owners
    if (!(home instanceof ModuleRecord) || home === changer) return
    if (changer?.isKeepable) home.noteWrite([changer], 'container')
    else if (changer || !(lasting ?? currentScope()?.context))
      this.#check.markChanged(home, { path: 'container', isOwn: true })
  }
}
