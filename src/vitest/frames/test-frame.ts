import type { RunnerTestCase } from 'vitest'
import type { Hook } from '../../core/beans/hooks.js'
import { traceNextTest } from '../../core/beans/origins.js'
import { updatePauses } from '../../core/layers/pausing.js'
import { claimPerTest, perTestSlots, renewPerTest } from '../../core/layers/per-test.js'
import type { Layer } from '../../core/state/layer.js'
import type { RunningContext } from '../../core/state/running-context.js'
import { store } from '../../core/state/store.js'
import { onRealTimers } from '../../support/real-time.js'
import { enterAround, newAroundHooks } from './around-test.js'
import type { Declaration } from './declaration.js'
import type { FileRun } from './file-run.js'
import { Frame } from './frame.js'
import { runningTests } from './running-tests.js'
import type { SuiteFrame } from './suite-frame.js'

/** One try of one test, with its hooks and fixtures. */
export class TestFrame extends Frame {
  readonly isSuite = false
  /** The objects whose `aroundTest` wraps this test. A parent of two contexts must not wrap it twice. */
  readonly #wrapping = new Set<object>()
  #declaration: Declaration | undefined
  /** The context that was bound when the test's body ended. */
  #lastContext: RunningContext | undefined

  constructor(
    run: FileRun,
    readonly test: RunnerTestCase,
    readonly parent: SuiteFrame | undefined,
  ) {
    super(
      run,
      `test "${test.name}" (${run.name})`,
      Boolean(test.concurrent || parent?.isConcurrent),
    )
    this.watchTimeouts(test)
    traceNextTest()
  }

  /** Enters the suite's context. Returns the hooks that must wrap the test. */
  async begin(): Promise<Hook[]> {
    const suite = this.parent
    const declaration = suite?.declaration
    if (!suite || !declaration) return (this.run.guardStaleBeans(), [])
    // A concurrent test may dirty the context during any await, so the last check comes after them all.
    for (;;) {
      const { context, layer } = suite.scope
      if (context) this.#dirtyBefore(declaration, context)
      const resuming = suite.takeOver()
      if (!resuming && context && suite.isReady) return this.#enter(declaration, context, layer)
      await (resuming ?? suite.prepare())
    }
  }

  async bind(declaration: Declaration): Promise<() => Promise<void>> {
    const outer = { ...this.scope }
    const outerDeclaration = this.#declaration
    const { definition, context: given, dirties } = declaration
    const isSame = given
      ? given === outer.context
      : definition === outerDeclaration?.definition && !dirties
    if (isSame && !outer.context?.closing) {
      this.announce()
      return async () => {}
    }

    const lease = await this.#leaseFit(declaration)
    const restore = this.onEnd(() => {
      if (this.test.result?.state !== 'run') this.#lastContext ??= lease.context
      Object.assign(this.scope, outer)
      this.#declaration = outerDeclaration
      this.announce()
    })
    const undos = [this.onEnd(() => this.release(lease))]
    const hooks = await this.#enter(declaration, lease.context, outer.layer, undos)
    const leaveHooks = hooks.length > 0 ? this.onEnd(await enterAround(hooks)) : undefined
    return async () => {
      if (leaveHooks) await leaveHooks()
      await restore()
      for (const undo of undos.toReversed()) await undo()
      if (this.test.result?.state === 'run') await this.takeOver()
    }
  }

  override async end(): Promise<void> {
    try {
      await super.end()
    } finally {
      // The test's late timers keep the context that they were set in, whatever comes next.
      this.scope.context = this.#lastContext ?? this.scope.context
    }
  }

  async giveUp(context: RunningContext): Promise<void> {
    await this.parent?.giveUp(context)
  }

  async #leaseFit(declaration: Declaration): ReturnType<Frame['lease']> {
    for (;;) {
      const lease = await this.lease(declaration, this.run, this.scope.context)
      const { context } = lease
      if (!declaration.context) this.#dirtyBefore(declaration, context)
      if (declaration.context || context.isFit) return lease
      lease.release()
      if (context !== this.scope.context)
        await runningTests.blocking(context, () => runningTests.noneOn(context))
      await this.giveUp(context)
    }
  }

  #dirtyBefore({ dirties }: Declaration, context: RunningContext): void {
    if (dirties === 'before-each' && runningTests.hasServed(context)) {
      context.markDirty(`by dirties: 'before-each' for ${this.label}`)
    }
  }

  async #enter(
    declaration: Declaration,
    context: RunningContext,
    outer: Layer | undefined,
    undos: (() => Promise<void>)[] = [],
  ): Promise<Hook[]> {
    this.#declaration = declaration
    const leave = runningTests.enter(context, this)
    const layer = this.openLayer(context, outer)
    const watch = this.run.detector?.begin(this.test, context)
    undos.push(
      this.onEnd(async () => {
        const changedBeans = Boolean(store.viewOf(layer)?.size)
        if (declaration.dirties === 'after-each') {
          context.markDirty(`by dirties: 'after-each' for ${this.label}`)
        }
        try {
          await this.closeLayer(layer)
        } finally {
          leave()
          watch?.end()
          // A static holder may point at a bean that has just been destroyed.
          if (changedBeans) (this.scope.layer === layer ? this.parent : this)?.announce()
        }
      }),
    )
    claimPerTest(layer, declaration.definition)
    const fresh = perTestSlots(declaration.definition, context)
    // A bean that another test has displaced, and so paused, may be needed by this test.
    const updating =
      fresh.length > 0 ? onRealTimers(() => renewPerTest(layer, fresh)) : updatePauses()
    if (updating) await updating
    watch?.ready(layer)
    this.announce()
    return newAroundHooks(layer, this.#wrapping)
  }
}
