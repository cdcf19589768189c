import type { Container } from 'inversify'
import { NEEDS_ASKER } from '../inversify/binding.js'
import { isModule } from '../inversify/container.js'
import { isThenable, type Id } from '../inversify/id.js'
import { ApplicationContext, createContext } from './application-context.js'
import { MAX_BUILD_DEPTH, provide } from './build.js'
import { TimeoutError, withDeadline, type Timeouts } from './deadline.js'
import { defineContext, recipeOf } from './definition.js'
import { diagnose } from './diagnosis.js'
import { Environment } from './environment.js'
import { ContextError, ContextStartError, lines, messageOf } from './errors.js'
import type { Layer } from './layer.js'
import { Level } from './level.js'
import { callHook, listedHooks, nextUnstarted, startBean } from './lifecycle.js'
import { describe } from './options.js'
import { recordOrigin } from './origins.js'
import { provideContainer, type Vacate } from './own-container.js'
import { adoptPrebuilt } from './rebuild.js'
import type { ModuleSource, Recipe } from './recipe.js'
import { currentScope, runPinned } from './scope.js'
import { slotOf, type Slot } from './slot.js'
import { singleton, state } from './state.js'
import { closeLevel } from './teardown.js'

/** Each installed copy of the package has classes of its own, and beans may inject any copy's. */
const ownIds = singleton('ids', (): Record<'Environment' | 'ApplicationContext', Id>[] => [])
ownIds.push({ Environment, ApplicationContext })

export interface StartOptions {
  readonly parent: Level | undefined
  readonly timeouts: Timeouts
  /** The layer whose overrides its beans see: that of the test which starts a child context. */
  readonly layer?: Layer | undefined
  readonly vacate?: Vacate
  /** Gets the context before anything of the application runs. */
  readonly prepare?: (level: Level) => void
}

/** Starts one level. A failure closes what was built, and names the step. */
export async function startLevel(recipe: Recipe, options: StartOptions): Promise<Level> {
  const level = new Level(recipe, options.parent, options.timeouts)
  level.context = createContext(level)
  options.prepare?.(level)
  const start = new Start(level, options)
  level.ready = Promise.resolve().then(() => start.run())
  await level.ready
  return level
}

/** Wraps a plain container, leaving its beans to whoever made it. */
export function borrow(container: Container, timeouts: Timeouts): Promise<Level> {
  const recipe = recipeOf('rebindHolder', defineContext({ container, lazy: true }))
  return startLevel(
    { ...recipe, name: 'container', source: 'given to rebindHolder' },
    { parent: undefined, timeouts, prepare: (level) => (level.isBorrowed = true) },
  )
}

class Start {
  readonly #level: Level
  readonly #options: StartOptions
  /** What is under way: a bean's slot, or words for any other step. */
  #step: Slot | string = 'preparing the container'

  constructor(level: Level, options: StartOptions) {
    this.#level = level
    this.#options = options
  }

  async run(): Promise<void> {
    const level = this.#level
    try {
      const steps = runPinned({ level, layer: this.#options.layer }, () => this.#steps())
      await withDeadline(steps, level.timeouts.startTimeout, 'startTimeout')
      level.state = 'running'
    } catch (error) {
      const { what, details, advice, cause } = this.#explain(error)
      const unclean = await closeLevel(level, 'because its start failed').catch(messageOf)
      const verdict = error instanceof TimeoutError ? 'timed out' : 'failed'
      throw new ContextStartError(
        lines(
          `Context ${level.label} could not start: ${what} ${verdict}.`,
          ...details,
          unclean ? `Then: ${unclean}` : undefined,
          advice,
        ),
        { cause },
      )
    }
  }

  async #steps(): Promise<void> {
    const level = this.#level
    await provideContainer(level, this.#options.vacate)
    const { driver } = level
    for (const ids of ownIds) {
      driver.bindConstant(ids.Environment, level.environment)
      driver.bindConstant(ids.ApplicationContext, level.context)
    }
    for (const [index, source] of level.recipe.modules.entries()) {
      this.#begin(`loading modules[${index}]`)
      await this.#load(source)
    }
    for (const hook of listedHooks(level, 'setApplicationContext')) {
      this.#begin(`${hook.name}.setApplicationContext`)
      hook.target.setApplicationContext?.(level.context)
    }

    const slots = driver.allBindings().map(slotOf)
    for (const slot of slots) {
      const { binding } = slot
      this.#begin(slot)
      if (isThenable(binding.prebuilt?.bean))
        binding.prebuilt = { bean: await binding.prebuilt.bean }
      if (binding.lifetime === 'constant') recordOrigin(binding.source, slot, undefined)
    }
    slots.forEach(adoptPrebuilt)
    await this.#buildEagerly(slots)
    if (level.isBorrowed) return level.unstarted.clear()

    for (const hook of listedHooks(level, 'onContextStart')) {
      this.#begin(`${hook.name}.onContextStart`)
      await callHook(hook, 'onContextStart')
    }
    for (let bean; (bean = nextUnstarted(level.lineage));) {
      this.#begin(`${bean.slot.name}.onContextStart`)
      await startBean(bean)
    }
    this.#begin('finishing')
  }

  async #load(source: ModuleSource): Promise<void> {
    const module: unknown = typeof source === 'function' ? source(this.#level.environment) : source
    if (module === undefined) return
    if (!isModule(module)) {
      throw new ContextError(`It returned ${describe(module)}. Return a module, or undefined.`)
    }
    await this.#level.driver.load(module)
  }

  async #buildEagerly(slots: readonly Slot[]): Promise<void> {
    const { lazy } = this.#level.recipe
    const isLazy = typeof lazy === 'function' ? lazy : () => lazy
    // What a bean is built from may depend on who asks for it. Such a bean waits for its holders.
    const waiting: Slot[] = []
    for (const slot of slots) {
      if (!slot.isKept || isLazy(slot.binding.id)) continue
      try {
        const built = this.#build(slot, true)
        if (isThenable(built)) await built
      } catch (error) {
        if (error === NEEDS_ASKER) waiting.push(slot)
        else await this.#buildFromFarEnd(slot, error)
      }
    }
    for (const slot of waiting) {
      if (!slot.binding.constrained) await this.#build(slot, false)
    }
  }

  /** A long chain overflows the stack, or looks like a circle to Inversify. Rethrows for any other. */
  async #buildFromFarEnd(first: Slot, error: unknown): Promise<void> {
    const depths = new Map([[first, 1]])
    let deepest = 1
    for (const [slot, depth] of depths) {
      deepest = depth
      for (const next of slot.binding.wants().flatMap(({ id }) => slot.level.slotsOf(id))) {
        if (!next.shared && !depths.has(next)) depths.set(next, depth + 1)
      }
    }
    if (deepest <= MAX_BUILD_DEPTH) throw error
    for (const slot of [...depths.keys()].reverse()) {
      if (slot === first || (slot.isKept && !slot.binding.constrained))
        await this.#build(slot, false)
    }
  }

  #build(slot: Slot, trial: boolean): unknown {
    this.#begin(slot)
    return provide(slot, this.#options.layer, undefined, trial)
  }

  /** A start that has timed out is still running somewhere, and stops at its next step. */
  #begin(step: Slot | string): void {
    if (this.#level.closing) throw new ContextError(`It was closed ${this.#level.closedBy}.`)
    this.#step = step
  }

  #explain(error: unknown): {
    what: string
    details: (string | false | undefined)[]
    advice: string | undefined
    cause: unknown
  } {
    if (typeof this.#step === 'string') {
      const advice = error instanceof ContextError ? undefined : 'Fix that cause.'
      return { what: this.#step, details: [`Cause: ${messageOf(error)}`], advice, cause: error }
    }
    const { bean, details, cause } = diagnose(this.#step, error)
    const advice = `Fix the cause, or leave ${this.#step.name} unbuilt with the \`lazy\` option.`
    return { what: `building ${bean}`, details, advice, cause }
  }
}

/** Makes a context the one for work that runs in no scope, and wakes whoever waits for one. */
export function bindProcessWide(level: Level | undefined): void {
  state.processWide = level?.state === 'closed' ? undefined : level
  state.boundBy = currentScope()?.owner
  if (level?.state === 'running') wakeWaiters(level)
}

export function wakeWaiters(level: Level): void {
  for (const waiter of state.waiters) waiter.resolve(level.context)
}

export function failWaiters(error: unknown): void {
  for (const waiter of state.waiters) waiter.reject(error)
}
