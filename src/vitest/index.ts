import './matchers.js'

export type { CacheStats } from '../core/cache/request.js'
export type { Dirties, TestContextOptions } from './frames/declaration.js'
export { cachedContext, cacheStats, rebindHolder } from './rebind.js'
export { setupContexts, type SetupOptions } from './setup-contexts.js'
export type { TestApplication } from './test-application.js'
export { contextFixture, testContext } from './test-context.js'
