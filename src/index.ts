export { ApplicationContext } from './core/context/application-context.js'
export {
  defineContext,
  type ContextDefinition,
  type ContextOptions,
} from './core/context/define-context.js'
export { Environment } from './core/definition/environment.js'
export {
  ContextClosedError,
  ContextCloseError,
  ContextError,
  ContextStartError,
  NoActiveContextError,
  StaleBeanError,
} from './support/errors.js'
export type { ContextHooks } from './core/context/context-hooks.js'
export { startContext, type StartContextOptions } from './core/context/start-context.js'
export { ContextHolder } from './core/holder/context-holder.js'
export { externalBean } from './core/holder/external-bean.js'
export { injectActive } from './core/holder/inject-active.js'
export type { Id, Lookup } from './inversify/common/id.js'
