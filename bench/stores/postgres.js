import pg from 'pg'

const TABLES = Array.from({ length: 200 }, (_, index) => `t${index}`)

export async function query(url, text) {
  const client = new pg.Client(url)
  await client.connect()
  await client.query(text).finally(() => client.end())
}

export async function create(server, name) {
  await query(server, `create database ${name}`)
  const url = server.replace(/postgres$/, name)
  const table = (each) => `create table ${each} (id serial primary key, owner text);
    insert into ${each} (owner) select generate_series(1, 50)`
  await query(url, TABLES.map(table).join(';'))
  return url
}

export function open(connectionString) {
  const pool = new pg.Pool({ connectionString })
  return {
    work: async () => {
      for (const table of TABLES.slice(0, 3))
        await pool.query(`insert into ${table} (owner) values ('test')`)
    },
  }
}
