export { ApplicationContext } from './context/application-context.js'
export {
  defineContext,
  type ContextDefinition,
  type ContextOptions,
} from './context/define-context.js'
export { Environment } from './definition/environment.js'
export {
  ContextClosedError,
  ContextCloseError,
  ContextError,
  ContextStartError,
  NoActiveContextError,
  StaleBeanError,
} from './support/errors.js'
export type { ContextHooks } from './context/context-hooks.js'
export { startContext, type StartContextOptions } from './context/start-context.js'
export { ContextHolder } from './holder/context-holder.js'
export { externalBean } from './holder/external-bean.js'
export { injectActive } from './holder/inject-active.js'
export type { Id, Lookup } from './inversify/common/id.js'
