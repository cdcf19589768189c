import { rowsOf, stampOf } from './catalogs.js'
import { readSequences } from './sequences.js'
import { IS_APPLICATIONS, IS_READABLE, QUALIFIED_NAME } from './tables.js'
import type { Source } from './tracker.js'

/** Changes whenever the original does. Rejects if a policy hides rows, or the original takes no connections. */
export async function stampOfOriginal(source: Source, name: string): Promise<string> {
  const connection = await source.connect(name, { row_security: 'off' })
  try {
    const tables = await connection.ask<string[]>(`array(select ${QUALIFIED_NAME} from pg_class c
      where relkind in ('r', 'm') and relispopulated and ${IS_APPLICATIONS} and ${IS_READABLE} order by oid)`)
    const all = [...tables.map(rowsOf), ...source.catalogs]
    const stamps = await connection.ask<string[]>(
      `array[${all.map((each) => stampOf([each])).join()}]`,
    )
    const positions = (await readSequences(connection)).map(({ first }) => first)
    return [...stamps, ...positions].join()
  } finally {
    await connection.close()
  }
}
