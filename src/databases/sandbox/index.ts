export { postgresSandbox } from './postgres-sandbox.js'
