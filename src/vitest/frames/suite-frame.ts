import type { Lease } from '../../core/cache/entry.js'
import { updatePauses } from '../../core/layers/pausing.js'
import type { RunningContext } from '../../core/state/running-context.js'
import { ContextStartError, hasCode, lines, NoActiveContextError } from '../../support/errors.js'
import type { Declaration } from './declaration.js'
import type { FileRun } from './file-run.js'
import { Frame, type Change } from './frame.js'
import { runningTests } from './running-tests.js'

/** A running file or `describe`. It keeps its context through restarts, with its overrides. */
export class SuiteFrame extends Frame {
  readonly isSuite = true
  #declaration: Declaration | undefined
  #lease: Lease | undefined
  readonly #changes: Change[] = []
  #preparing: Promise<void> | undefined
  /** Whether `beforeAll` hooks are waiting for its first context. */
  #hasHooksToCome = false
  #awaitsSetup = false

  constructor(
    run: FileRun,
    label: string,
    readonly parent: SuiteFrame | undefined,
    declaration: Declaration | undefined,
    isConcurrent = false,
  ) {
    super(run, label, isConcurrent || Boolean(parent?.isConcurrent))
    this.#declaration = declaration
    this.onEnd(() => this.#leave())
  }

  /** The innermost declaration, here or further out. */
  get declaration(): Declaration | undefined {
    return this.#declaration ?? this.parent?.declaration
  }

  /** Whether a test could begin in this suite now. */
  get isReady(): boolean {
    const { context, layer } = this.scope
    const { declaration } = this
    if (!declaration) return true
    if (this.#preparing || !context || !layer) return false
    return declaration.context !== undefined || (!layer.closing && context.isFit)
  }

  /** Its context is to start after the `beforeAll` hooks of the setup files. A look-up is told so until then. */
  awaitSetup(): void {
    this.#awaitsSetup = true
    this.scope.failure = new NoActiveContextError(
      lines(
        `The context of ${this.label} has not started yet, since a setup file's beforeAll comes first, and with it any aroundAll of the file.`,
        'Move this code to an onContextStart hook or into a describe, or await rebindHolder(definition) before it.',
      ),
    )
  }

  /** Gets the suite its first context, before the suite's own hooks run. */
  async prepareAhead(hasBeforeAll: boolean): Promise<void> {
    this.#awaitsSetup = false
    this.scope.failure = undefined
    this.#hasHooksToCome = hasBeforeAll
    await this.prepare()
    this.#hasHooksToCome = false
  }

  /** Gets the suite a context, at first and again after its context was dirtied or closed. */
  async prepare(): Promise<void> {
    const context =
      this.scope.context ?? (this.#declaration ? undefined : this.parent?.scope.context)
    const unfit = context && !context.isFit ? context : undefined
    await runningTests.blocking(unfit, () => this.#prepareOnce())
  }

  override async apply(change: Change): Promise<void> {
    if (this.#awaitsSetup) await this.prepare()
    await super.apply(change)
    this.#changes.push(change)
  }

  async bind(declaration: Declaration): Promise<() => Promise<void>> {
    const outer = this.#declaration
    const switchTo = async (next: Declaration | undefined): Promise<void> => {
      await this.#leave()
      this.#declaration = next
      Object.assign(this.scope, { context: undefined, layer: undefined })
    }
    await switchTo(declaration)
    const undo = this.onEnd(() => switchTo(outer))
    await this.prepare()
    return undo
  }

  async giveUp(context: RunningContext): Promise<void> {
    if (runningTests.isAnyOn(context)) return
    if (this.scope.context?.isWithin(context)) await this.#letGo()
    await this.parent?.giveUp(context)
  }

  async #prepareOnce(): Promise<void> {
    if (this.isReady) return
    await (this.#preparing ??= this.#prepare().finally(() => (this.#preparing = undefined)))
  }

  async #prepare(): Promise<void> {
    try {
      const declaration = this.#declaration
      const { parent } = this
      if (!declaration || parent?.declaration?.definition.key === declaration.definition.key) {
        if (parent) await parent.#prepareOnce()
      }
      const old = this.scope.context
      if (old && this.#lease) {
        await runningTests.noneOn(old)
        await this.giveUp(old)
      }
      await this.#letGo()
      if (declaration) {
        this.#lease = await this.lease(declaration, this, parent?.scope.context).catch(
          (error: unknown) => {
            throw this.#hasHooksToCome ? withAdviceOnHooks(error) : error
          },
        )
      }
      const context = this.#lease?.context ?? parent?.scope.context
      if (!context) return
      if (!declaration) await parent?.takeOver()
      const layer = this.openLayer(context, parent?.isReady ? parent.scope.layer : undefined)
      await updatePauses()
      for (const change of this.#changes) await change(layer)
      this.announce()
    } catch (error) {
      await this.#letGo().catch(() => {})
      Object.assign(this.scope, { context: undefined, layer: undefined, failure: error })
      throw error
    }
  }

  async #letGo(): Promise<void> {
    const lease = this.#lease
    this.#lease = undefined
    try {
      if (this.scope.layer) await this.closeLayer(this.scope.layer)
    } finally {
      lease?.release()
    }
  }

  async #leave(): Promise<void> {
    const lease = this.#lease
    if (this.#declaration?.dirties === 'after-all') {
      lease?.context.markDirty(`by dirties: 'after-all' in ${this.label}`)
    }
    try {
      await this.#letGo()
    } finally {
      if (lease) await this.release(lease)
    }
  }
}

/** Copies the error, since the cache hands one failure to every file. */
function withAdviceOnHooks(error: unknown): unknown {
  const isOffline = ['ECONNREFUSED', 'ENOTFOUND', 'EAI_AGAIN'].some((code) => hasCode(error, code))
  if (!(error instanceof ContextStartError) || !isOffline) return error
  const advice =
    'No beforeAll hook of this test file had run yet, since its context starts first. ' +
    'If one starts a network mock or a server, move that to a setup file or to a `beforeContextStart` hook.'
  return new ContextStartError(`${error.message}\n  ${advice}`, { cause: error.cause })
}
