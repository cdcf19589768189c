export { isolateDatabase, type IsolateDatabaseOptions } from './isolate-database.js'
