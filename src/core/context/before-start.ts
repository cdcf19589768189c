import { ContextError } from '../../support/errors.js'
import { describe, isRecord } from '../../support/options.js'
import { listedHooks } from '../beans/hooks.js'
import { joinProperties, type Environment } from '../definition/environment.js'
import type { RunningContext } from '../state/running-context.js'
import type { StartProgress } from './start-progress.js'

/** Calls the listed `beforeContextStart` hooks in turn. Each sees the properties of those before it. */
export async function runBeforeStart(
  context: RunningContext,
  progress: StartProgress,
): Promise<void> {
  for (const { label, target } of listedHooks(context, 'beforeContextStart')) {
    progress.begin(label)
    context.reach(target)
    const hook = target as { beforeContextStart(environment: Environment): unknown }
    const properties = await hook.beforeContextStart(context.environment)
    if (properties === undefined) continue
    if (!isPlainObject(properties)) {
      const got = isRecord(properties) ? 'an instance of a class' : describe(properties)
      throw new ContextError(`It returned ${got}. Return a plain object of properties, or nothing.`)
    }
    joinProperties(context.environment, properties)
  }
}

function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (!isRecord(value)) return false
  const prototype = Object.getPrototypeOf(value) as object | null
  return prototype === null || Object.getPrototypeOf(prototype) === null
}
