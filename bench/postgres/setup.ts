import { isolateDatabase } from 'context-harness/databases'

process.env.DATABASE_URL = await isolateDatabase(process.env.DATABASE_URL)
