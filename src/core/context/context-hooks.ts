import type { Awaitable } from '../../support/values.js'
import type { Environment } from '../definition/environment.js'
import type { ApplicationContext } from './application-context.js'

/**
 * What any built singleton, or an object in a `hooks` list, may implement. Listed hooks run
 * first, then beans in the order that they were built. Pause and close run in reverse.
 *
 * @example
 * class Poller implements ContextHooks {
 *   #timer: ReturnType<typeof setInterval> | undefined
 *   onContextStart() {
 *     this.#timer = setInterval(() => console.log('polling'), 1000)
 *   }
 *   onContextClose() {
 *     clearInterval(this.#timer)
 *   }
 * }
 */
export interface ContextHooks {
  /**
   * For listed hooks only, before the container is made and the modules load: the place to start a
   * network mock or a server. What it returns joins the properties. `onContextClose` stops it.
   */
  beforeContextStart?(environment: Environment): Awaitable<Record<string, unknown> | void>
  /** Once built, and whenever this context is rebound. Point your own static holder here. */
  setApplicationContext?(context: ApplicationContext): void
  /** Once. Every eager singleton exists by now. */
  onContextStart?(context: ApplicationContext): Awaitable<void>
  /** Another context took over: stop timers and consumers. */
  onContextPause?(context: ApplicationContext): Awaitable<void>
  /** A paused context is wanted again. */
  onContextResume?(context: ApplicationContext): Awaitable<void>
  /** Before any bean is destroyed. */
  onContextClose?(context: ApplicationContext): Awaitable<void>
  /** Something was published to this context, or to one of its children. */
  onContextEvent?(event: object, context: ApplicationContext): Awaitable<void>
  /** Wraps each test, in a transaction for example. It must call `runTest` once, and await it. */
  aroundTest?(runTest: () => Promise<void>, context: ApplicationContext): Promise<void>
}
