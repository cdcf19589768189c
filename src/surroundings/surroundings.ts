import { assertionTables } from './assertions.js'
import { decoratedClasses } from './decorators.js'
import { documentTables } from './document.js'
import { pageOfWorker } from './dom.js'
import { Ledger } from './ledger.js'
import { runtimeTables } from './runtime.js'
import { sessionTables } from './session.js'
import { keepPropertiesRemovable } from './tables.js'

/** Begins to watch all that a file can leave behind in its worker. */
export async function watchSurroundings(root: string, reloads: boolean): Promise<Ledger> {
  const page = pageOfWorker()
  const ofPage = page ? [...documentTables(page), ...(await sessionTables(page, root))] : []
  const tables = [
    ...runtimeTables(),
    ...ofPage,
    ...assertionTables(),
    ...(reloads ? [decoratedClasses()] : []),
  ]
  keepPropertiesRemovable()
  return new Ledger(tables)
}
