import type { Table } from './baseline.js'

/** The environment variables. A test may replace `process.env`, so it is read anew each time. */
export const variables: Table<string, string> = {
  nameOf: (name) => `process.env.${name}`,
  isAmbient: true,
  keys: () => Object.keys(process.env),
  get: (name) => process.env[name],
  // These do not throw on a frozen copy.
  set: (name, value) =>
    value === undefined
      ? Reflect.deleteProperty(process.env, name)
      : Reflect.set(process.env, name, value),
}
