import mysql from 'mysql2/promise'

const TABLES = Array.from({ length: 50 }, (_, index) => `t${index}`)
const SEED = Array.from({ length: 10 }, (_, index) => [`seed ${index}`])

export async function create(server, name) {
  const client = await mysql.createConnection(server)
  await client.query(`create database ${name}`)
  for (const table of TABLES) {
    await client.query(
      `create table ${name}.${table} (id int auto_increment primary key, owner text)`,
    )
    await client.query(`insert into ${name}.${table} (owner) values ?`, [SEED])
  }
  await client.end()
  return server.replace('/mysql?', `/${name}?`)
}

export async function open(url) {
  const client = await mysql.createConnection(url)
  return {
    work: async () => {
      for (const table of TABLES.slice(0, 3))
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
