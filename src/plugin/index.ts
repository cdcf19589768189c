export type { ContextHarnessOptions } from './options.js'
export { contextHarness } from './plugin.js'
