import type { RunnerTestCase } from 'vitest'
import { isFit } from '../cache/entry.js'
import type { Layer } from '../context/layer.js'
import type { Level } from '../context/level.js'
import type { Hook } from '../context/lifecycle.js'
import { perTestSlots } from '../context/per-test.js'
import { renew } from '../context/rebuild.js'
import { enterAround, newAroundHooks } from './around-test.js'
import type { Declaration } from './declaration.js'
import type { FileRun } from './file-run.js'
import { Frame } from './frame.js'
import { runningTests } from './running-tests.js'
import type { SuiteFrame } from './suite-frame.js'
import { onRealTimers } from './timers.js'

/** One try of one test, with its hooks and fixtures. */
export class TestFrame extends Frame {
  readonly test: RunnerTestCase
  readonly #suite: SuiteFrame | undefined
  /** The objects whose `aroundTest` is wrapping it. A shared parent's must not do so twice. */
  readonly #wrapping = new Set<object>()
  #declaration: Declaration | undefined
  /** The context that was bound when the test's body ended. */
  #lastLevel: Level | undefined

  constructor(run: FileRun, test: RunnerTestCase, suite: SuiteFrame | undefined) {
    super(run, `test "${test.name}" (${run.name})`)
    this.test = test
    this.#suite = suite
  }

  /** Enters the suite's context. Returns the hooks that must wrap the test. */
  async begin(): Promise<Hook[]> {
    const suite = this.#suite
    const declaration = suite?.declaration
    if (!suite || !declaration) return []
    // A concurrent test may dirty the context during any await, so the last look comes after them.
    for (;;) {
      const { level, layer } = suite.scope
      if (level) this.#dirtyBefore(declaration, level)
      if (level && suite.isReady) return this.#enter(declaration, level, layer)
      await suite.prepare()
    }
  }

  async bind(declaration: Declaration): Promise<() => Promise<void>> {
    const outer = { ...this.scope }
    const outerDeclaration = this.#declaration
    const { recipe, level: given, dirties } = declaration
    const isSame = given ? given === outer.level : recipe === outerDeclaration?.recipe && !dirties
    if (isSame && !outer.level?.closing) {
      this.announce()
      return async () => {}
    }

    const lease = await this.#leaseFit(declaration)
    const restore = this.onEnd(() => {
      if (this.test.result?.state !== 'run') this.#lastLevel ??= lease.level
      Object.assign(this.scope, outer)
      this.#declaration = outerDeclaration
      this.announce()
    })
    const undos = [this.onEnd(() => this.release(lease))]
    const hooks = await this.#enter(declaration, lease.level, outer.layer, undos)
    const leaveHooks = hooks.length > 0 ? this.onEnd(await enterAround(hooks)) : undefined
    return async () => {
      if (leaveHooks) await leaveHooks()
      await restore()
      for (const undo of undos.toReversed()) await undo()
    }
  }

  override async end(): Promise<void> {
    try {
      await super.end()
    } finally {
      // Its late timers keep the context that they were set in, whatever comes next.
      this.scope.level = this.#lastLevel ?? this.scope.level
    }
  }

  async giveUp(level: Level): Promise<void> {
    await this.#suite?.giveUp(level)
  }

  async #leaseFit(declaration: Declaration): ReturnType<Frame['lease']> {
    for (;;) {
      const lease = await this.lease(declaration, this.run)
      const { level } = lease
      if (!declaration.level) this.#dirtyBefore(declaration, level)
      if (declaration.level || isFit(level)) return lease
      lease.release()
      if (level !== this.scope.level)
        await runningTests.blocking(level, () => runningTests.noneOn(level))
      await this.giveUp(level)
    }
  }

  #dirtyBefore({ dirties }: Declaration, level: Level): void {
    if (dirties === 'before-each' && runningTests.hasServed(level)) {
      level.markStale(`by dirties: 'before-each' for ${this.label}`)
    }
  }

  async #enter(
    declaration: Declaration,
    level: Level,
    outer: Layer | undefined,
    undos: (() => Promise<void>)[] = [],
  ): Promise<Hook[]> {
    this.#declaration = declaration
    const leave = runningTests.enter(level)
    const layer = this.openLayer(level, outer)
    undos.push(
      this.onEnd(async () => {
        const changedBeans = layer.view.size > 0
        if (declaration.dirties === 'after-each') {
          level.markStale(`by dirties: 'after-each' for ${this.label}`)
        }
        try {
          await this.closeLayer(layer)
        } finally {
          leave()
          // A static holder may point at a bean that has just been destroyed.
          if (changedBeans) (this.scope.layer === layer ? this.#suite : this)?.announce()
        }
      }),
    )
    const fresh = perTestSlots(declaration.recipe, level)
    if (fresh.length > 0) await onRealTimers(() => renew(layer, fresh))
    this.announce()
    return newAroundHooks(layer, this.#wrapping)
  }
}
