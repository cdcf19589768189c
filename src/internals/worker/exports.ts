import { getOrCreate } from '../../support/collections.js'
import { isObject, orNothing, ownValue } from '../../support/values.js'
import { isOwnFile } from '../own-files.js'
import { evaluatedModules, hasModuleRunner } from './module-runner.js'

const byNamespace = new WeakMap<object, object[]>()

/** The objects that the modules which have run so far export. Any code may use those, with or without a context. */
export function exportedObjects(): Set<object> {
  const objects = new Set<object>()
  for (const [{ file, isPackage }, { exports }] of hasModuleRunner() ? evaluatedModules() : []) {
    if (!isObject(exports) || isOwnFile(file)) continue
    // Vite exports through getters, while a package's getter may load a module or print a warning.
    const read = (key: string): unknown =>
      orNothing((): unknown => (isPackage ? ownValue : Reflect.get)(exports, key))
    const values = getOrCreate(byNamespace, exports, () =>
      Object.keys(exports).map(read).filter(isObject),
    )
    for (const value of values) objects.add(value)
  }
  return objects
}
