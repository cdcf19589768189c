// The manual's setup file for an application that reads a host and a name from separate variables.
import { isolateDatabase } from 'context-harness/databases'

const { DB_USER, DB_PASSWORD = '', DB_HOST, DB_PORT, DB_NAME } = process.env
const login = `${DB_USER}:${encodeURIComponent(DB_PASSWORD)}`
const copy = await isolateDatabase(`postgres://${login}@${DB_HOST}:${DB_PORT}/${DB_NAME}`)
process.env.DB_NAME = new URL(copy).pathname.slice(1)
