import { ambientLayer, liveLayers } from '../../core/state/layer.js'
import { runner } from '../../core/state/runner.js'
import type { RunningContext } from '../../core/state/running-context.js'
import { activeContext, currentScope, layerIn, type Scope } from '../../core/state/scope.js'
import type { Span } from '../../core/state/span.js'

/** On whose behalf a query is sent. */
export type Sender =
  /** Nobody who has a sandbox, or a context in the course of its own life. What it writes is committed. */
  | { readonly kind: 'direct'; readonly context: RunningContext | undefined }
  | { readonly kind: 'late'; readonly label: string }
  /** A test or a suite, or background work that counts as theirs. */
  | { readonly kind: 'span'; readonly span: Span; readonly isOwn: boolean }
  /** Background work between two tests or among concurrent ones, or a file as it loads. */
  | { readonly kind: 'stray'; readonly outer: Span | undefined }

const DIRECT: Sender = { kind: 'direct', context: undefined }

/** Tells whose query it is, for one sandbox. */
export class Attribution {
  readonly #hooks: object
  #lastUser: object | undefined
  #isUsedByAll = false

  constructor(hooks: object) {
    this.#hooks = hooks
  }

  /** The running file has the sandbox, and so has each later one that imports the calling module. */
  noteUse(): void {
    const note = (): void => void (this.#lastUser = runner.file?.())
    note()
    this.#isUsedByAll ||= !runner.forEachImporter?.(note)
  }

  sender(): Sender {
    const homeOf = (context: RunningContext | undefined): RunningContext | undefined =>
      context?.lineage.find(({ definition }) => definition.hooks.includes(this.#hooks))
    const scope = currentScope()
    // What was begun at import has no scope, and still must commit nothing while tests run.
    const context =
      activeContext(scope) ??
      (scope?.owner ? undefined : [...liveLayers].find((each) => homeOf(each.context))?.context)
    const home = homeOf(context)
    if (context ? !home : !this.#isInForce()) return DIRECT
    const isShared = context?.kind === 'cached' || context === home
    if (context && isShared && isOwnLife(context, scope)) return { kind: 'direct', context }
    if (scope?.owner?.ended) return { kind: 'late', label: scope.owner.label }
    if (scope?.layer?.span.isOver && context) return { kind: 'late', label: scope.layer.label }

    const layer =
      context &&
      home &&
      ((scope?.layer && layerIn(scope, home)) ?? ambientLayer(isShared && scope ? context : home))
    if (layer) return within(layer.span, scope?.layer === layer)
    const hasTests =
      home &&
      (home.kind === 'cached' || [...liveLayers].some((each) => each.context.isWithin(home)))
    if (!hasTests && !this.#isInForce()) return DIRECT
    const span = hasTests ? undefined : runner.callingSpan?.()
    return span && !span.isOver
      ? within(span, scope?.owner === span.owner)
      : { kind: 'stray', outer: undefined }
  }

  /** Whether code that runs on no context belongs to a test file that has the sandbox. */
  #isInForce(): boolean {
    if (!runner.file || runner.isPreparing?.()) return false
    const file = runner.file()
    return this.#isUsedByAll || file === undefined || file === this.#lastUser
  }
}

function within(span: Span, isOwn: boolean): Sender {
  if (!span.isSuite || !span.hasHadInner) return { kind: 'span', span, isOwn }
  // From its first test on, only a suite's own hooks add to its rows.
  const hasTests = [...liveLayers].some((each) => each.span !== span && each.span.isWithin(span))
  return isOwn && !hasTests ? { kind: 'span', span, isOwn } : { kind: 'stray', outer: span }
}

/** Whether a context is starting or closing, or is building or starting a bean that tests will share. */
function isOwnLife(context: RunningContext, scope: Scope | undefined): boolean {
  const bean = scope?.pinned ? scope.bean : undefined
  if (bean && !bean.slot.isGuest) return !bean.layer
  const isClosing = context.closing !== undefined && context.state !== 'closed'
  return (context.state === 'starting' || isClosing) && !scope?.layer && !scope?.owner
}
