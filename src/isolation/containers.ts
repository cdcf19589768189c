import { types } from 'node:util'
import { isOwnFile } from '../internals/own-files.js'
import { callingFile } from '../internals/worker/call-site.js'
import { getOrCreate } from '../support/maps.js'
import { methodsAmong, Patches } from '../support/patches.js'
import { isObject, ownValue } from '../support/values.js'
import type { ModuleRecord } from './module-record.js'
import type { Modules } from './modules.js'

// If `stamp.ts` binds itself on the container that `container.ts` exports, that container holds the
// code of `stamp.ts`. So when `stamp.ts` is dropped, or would meet a mock, `container.ts` must go too.

const CHANGES = ['bind', 'rebind', 'unbind', 'unbindAll', 'load', 'unload']
  .flatMap((name) => [name, `${name}Sync`, `${name}Async`])
  .concat('onActivation', 'onDeactivation', 'applyMiddleware', 'restore')

/** Notes which modules change the containers of which others, as they load. */
export class ContainerChanges {
  readonly #modules: Modules
  /** Whether any module could serve a later file. */
  readonly #mayStay: () => boolean
  readonly #homes = new WeakMap<object, ModuleRecord>()
  readonly #patched = new WeakSet<object>()

  constructor(modules: Modules, mayStay: () => boolean) {
    this.#mayStay = mayStay
    this.#modules = modules
  }

  /** Is given the exports of each package, among which may be Inversify's class. */
  watch(exports: unknown): void {
    for (const name of isObject(exports) ? ['Container', 'TypedContainer'] : []) {
      const { prototype } = Object(Reflect.get(exports as object, name)) as { prototype?: object }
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
    const changer = this.#modules.loading
    if (!changer || changer.isPermanent || !this.#mayStay()) return
    const holds = (value: unknown): boolean =>
      value === container || fieldsOf(value).includes(container)
    // A container that no module exports belongs to the module whose code first changes it.
    const home = getOrCreate(
      this.#homes,
      container,
      () =>
        this.#modules.exporting(holds) ??
        this.#modules.running(callingFile(4, isOwnFile)) ??
        changer,
    )
    if (home !== changer) home.changedBy.add(changer)
  }
}

/** The fields of an object, or the static fields of a class. */
function fieldsOf(value: unknown): unknown[] {
  if (!isObject(value) || Array.isArray(value) || types.isProxy(value)) return []
  return Object.keys(value).map((key) => ownValue(value, key))
}
