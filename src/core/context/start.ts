import type { Container } from 'inversify'
import { bindConstant } from '../../inversify/common/bind.js'
import type { Id } from '../../inversify/common/id.js'
import { isModule } from '../../inversify/container.js'
import { ContextError } from '../../support/errors.js'
import { processGlobal } from '../../support/globals.js'
import { describe } from '../../support/options.js'
import { withDeadline, type Timeouts } from '../../support/real-time.js'
import { isThenable } from '../../support/values.js'
import { watchBuilds } from '../beans/build-watch.js'
import { callHook, invoke, listedHooks, startBean, takeUnstarted } from '../beans/hooks.js'
import { recordOrigin } from '../beans/origins.js'
import { adoptPrebuilt } from '../beans/prebuilt.js'
import { provideAhead } from '../beans/provide.js'
import { definitionOf, type Definition, type ModuleSource } from '../definition/definition.js'
import { Environment } from '../definition/environment.js'
import { assertCanMock, mockListed, mockUnbound } from '../layers/mocks.js'
import type { Layer } from '../state/layer.js'
import { RunningContext, type Placement } from '../state/running-context.js'
import { runPinned } from '../state/scope.js'
import { slotOf, type Slot } from '../state/slot.js'
import { ApplicationContext, createHandle } from './application-context.js'
import { runBeforeStart } from './before-start.js'
import { defineContext } from './define-context.js'
import { buildEagerly } from './eager.js'
import { provideContainer, type Vacate } from './own-container.js'
import { StartProgress } from './start-progress.js'

/** Each installed copy of the package has classes of its own, and beans may inject any copy's. */
const ownIds = processGlobal('ids', (): Record<'Environment' | 'ApplicationContext', Id>[] => [])
ownIds.push({ Environment, ApplicationContext })

export interface StartOptions extends Placement {
  /** The layer whose overrides its beans see: that of the test which starts a child context. */
  readonly layer?: Layer | undefined
  readonly vacate?: Vacate
  /** Gets the context before anything of the application runs. */
  readonly prepare?: (context: RunningContext) => void
}

/** Starts one context of a hierarchy. A failure closes what was built, and names the step. */
export async function launch(
  definition: Definition,
  options: StartOptions,
): Promise<RunningContext> {
  const context = new RunningContext(definition, options, createHandle)
  const progress = new StartProgress(context)
  const { layer, timeouts } = options
  options.prepare?.(context)
  await context.start(async () => {
    try {
      const steps = runPinned({ context, layer }, () => runStart(context, options, progress))
      await withDeadline(steps, timeouts.startTimeout, 'startTimeout')
      context.enter('running')
    } catch (error) {
      await progress.fail(error)
    }
  })
  return context
}

/** Wraps a plain container, leaving its beans to whoever made it. */
export function borrow(container: Container, timeouts: Timeouts): Promise<RunningContext> {
  const definition = definitionOf('rebindHolder', defineContext({ container, lazy: true }))
  return launch(
    { ...definition, name: 'container', source: 'given to rebindHolder' },
    { parent: undefined, timeouts, kind: 'borrowed' },
  )
}

/** The steps of a start, in order. */
async function runStart(
  context: RunningContext,
  { layer, vacate }: StartOptions,
  progress: StartProgress,
): Promise<void> {
  assertCanMock(context)
  await runBeforeStart(context, progress)
  progress.begin('preparing the container')
  await provideContainer(context, vacate)
  const { definition, driver } = context
  for (const ids of ownIds) {
    bindConstant(driver.container, ids.Environment, context.environment)
    bindConstant(driver.container, ids.ApplicationContext, context.handle)
  }

  mockListed(context)
  for (const [index, source] of definition.modules.entries()) {
    progress.begin(`loading modules[${index}]`)
    await load(context, source)
    mockListed(context)
  }
  progress.begin('making its mocks')
  mockUnbound(context)
  context.reach('modules loaded')

  for (const hook of listedHooks(context, 'setApplicationContext')) {
    progress.begin(hook.label)
    invoke(hook)
  }

  const slots = driver.allBindings().map(slotOf)
  for (const slot of slots) {
    const { binding } = slot
    progress.begin(slot)
    if (isThenable(binding.prebuilt?.bean)) binding.prebuilt = { bean: await binding.prebuilt.bean }
    if (binding.lifetime === 'constant') recordOrigin(binding.source, slot, undefined)
  }
  slots.forEach(adoptPrebuilt)

  const build = (slot: Slot): unknown => (progress.begin(slot), provideAhead(slot, layer))
  // Once for all of them, which is quicker than once for each.
  const unwatch = watchBuilds(context)
  await buildEagerly(definition, slots, build, progress.broken).finally(unwatch)
  context.reach('singletons built')

  // Whoever made a borrowed container has started its beans.
  if (context.kind === 'borrowed') return void Array.from(takeUnstarted([context]))
  for (const hook of listedHooks(context, 'onContextStart')) {
    progress.begin(hook.label)
    await callHook(hook)
  }
  for (const bean of takeUnstarted(context.lineage)) {
    progress.begin(`${bean.slot.name}.onContextStart`)
    await startBean(bean)
  }
  progress.begin('finishing')
}

async function load(context: RunningContext, source: ModuleSource): Promise<void> {
  const module: unknown = typeof source === 'function' ? source(context.environment) : source
  if (module === undefined) return
  if (!isModule(module)) {
    throw new ContextError(`It returned ${describe(module)}. Return a module, or undefined.`)
  }
  await context.driver.load(module)
}
