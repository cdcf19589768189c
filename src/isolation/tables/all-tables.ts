import { assertionTables } from './assertions.js'
import type { Table } from './baseline.js'
import { decoratedClasses } from './decorators.js'
import { documentTables } from './document.js'
import { pageOfWorker } from './dom.js'
import { runtimeTables } from './runtime.js'
import { sessionTables } from './session.js'
import { keepPropertiesRemovable } from './shapes.js'

/** All that a file can leave behind in its worker, besides variables. Call it once, since some tables patch. */
export async function allTables(root: string, onLoad: (tables: Table[]) => void): Promise<Table[]> {
  const page = pageOfWorker()
  const ofPage = page ? [...documentTables(page), ...(await sessionTables(page, root))] : []
  for (const table of ofPage)
    Object.assign(table, { isRendered: table.isRendered ?? !table.isAmbient })
  const tables = [...runtimeTables(onLoad), ...ofPage, ...assertionTables(), decoratedClasses()]
  keepPropertiesRemovable()
  return tables
}
