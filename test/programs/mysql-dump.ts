import { copy, pool } from './db'

export const send = (text) => pool.query(text)
const rows = async (sql) => (await pool.query({ sql, rowsAsArray: true }))[0]
export async function dump(database = copy) {
  const all = {}
  const list = (columns, from, schema) =>
    rows(
      `select ${columns} from information_schema.${from} where ${schema} = '${database}' order by 1, 2`,
    )
  for (const [name, type] of await list('table_name, table_type', 'tables', 'table_schema')) {
    const table = database + '.' + pool.escapeId(name)
    const [[, definition]] = await rows('show create table ' + table)
    all[name] = [
      type === 'VIEW' ||
        definition.replace(database, '').replace(' CHARACTER SET utf8mb4 COLLATE', ' COLLATE'),
      (await rows('select * from ' + table)).map((row) => JSON.stringify(row)).sort(),
    ]
  }
  return [
    all,
    await list('default_collation_name, 1', 'schemata', 'schema_name'),
    await rows(
      "select id, round(match (body) against ('coffee orange'), 3) from " +
        database +
        '.posts order by id',
    ),
    all.numbered &&
      (await rows(
        'select id, n, row_start, row_end from ' +
          database +
          '.numbered for system_time all order by 1, 3',
      )),
    await rows('select ratio + 0e0 from ' + database + '.a'),
    await list(
      'trigger_name, event_object_table, action_order, cast(action_statement as binary), sql_mode',
      'triggers',
      'trigger_schema',
    ),
    await list(
      'routine_name, cast(routine_definition as binary), sql_mode',
      'routines',
      'routine_schema',
    ),
    await list('event_name, cast(event_definition as binary), status', 'events', 'event_schema'),
  ]
}
