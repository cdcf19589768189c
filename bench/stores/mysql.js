import mysql from 'mysql2/promise'

const TABLES = Array.from({ length: 50 }, (_, index) => `t${index}`)
const seed = (length) => Array.from({ length }, (_, index) => [`seed ${index}`])
const SEED = seed(10)

/** `others` is how many rows each table gets that no test writes to. */
export async function create(server, name, others = SEED.length) {
  const client = await mysql.createConnection(server)
  await client.query(`create database ${name}`)
  for (const [index, table] of TABLES.entries()) {
    await client.query(
      `create table ${name}.${table} (id int auto_increment primary key, owner text)`,
    )
    await client.query(`insert into ${name}.${table} (owner) values ?`, [
      index < 3 ? SEED : seed(others),
    ])
  }
  await client.end()
  return server.replace('/mysql?', `/${name}?`)
}

export async function open(url) {
  const client = await mysql.createConnection(url)
  return {
    work: async (tables) => {
      for (const table of TABLES.slice(0, tables ?? 3))
        await client.query(`insert into ${table} (owner) values ('test')`)
    },
    wipe: async () => {
      for (const table of TABLES) {
        await client.query(`truncate ${table}`)
        await client.query(`insert into ${table} (owner) values ?`, [SEED])
      }
    },
  }
}
