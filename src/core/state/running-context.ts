import type { Binding } from '../../inversify/common/binding.js'
import type { Driver } from '../../inversify/common/driver.js'
import type { Id } from '../../inversify/common/id.js'
import { ContextClosedError, ContextError, lines } from '../../support/errors.js'
import { handles } from '../../support/handles.js'
import type { Timeouts } from '../../support/real-time.js'
import { environmentOf, labelOf, type Definition } from '../definition/definition.js'
import type { Environment } from '../definition/environment.js'

/** Takes the place of a fulfilled promise, whose async scope would keep a whole test file in memory. */
const DONE = Promise.resolve()

/** The work of a context's own life, or the build of a lazy bean that tests will share. */
export type Work = 'life' | 'build'

/** Where a context stands, and who answers for it. */
export interface Placement {
  readonly parent: RunningContext | undefined
  readonly timeouts: Timeouts
  /**
   * Tests share a cached context, so a change to it could reach another test. A borrowed one only
   * wraps a container whose beans somebody else started, and will close.
   */
  readonly kind: 'cached' | 'borrowed' | 'standalone'
  /** Whether its parent was started for it alone. */
  readonly ownsParent?: boolean
  /** Hears when it starts, pauses, builds a shared bean or closes. The result hears the end of that. */
  readonly onWork?: (context: RunningContext, work: Work) => (() => void) | undefined
}

/** A step that a start has reached. A listed hook object stands for the call of its `beforeContextStart`. */
export type Milestone = 'modules loaded' | 'singletons built' | object

const contexts = handles<RunningContext>('context')

/** The context that a user's `ApplicationContext` stands for. */
export function contextBehind(handle: unknown): RunningContext | undefined {
  return contexts.get(handle as object)
}

/** One started context: its place in a hierarchy, its container, and where it is in its life. */
export class RunningContext {
  readonly definition: Definition
  readonly label: string
  readonly kind: Placement['kind']
  readonly parent: RunningContext | undefined
  readonly ownsParent: boolean
  /** Its ancestors and itself, the outermost first. */
  readonly lineage: readonly RunningContext[]
  readonly environment: Environment
  /** The `ApplicationContext` that users and their hooks get for it. */
  readonly handle: object

  readonly #children = new Set<RunningContext>()
  readonly #derived = new Map<object, unknown>()
  readonly #soleBindings = new Map<Id, Binding | null>()
  readonly #onWork: Placement['onWork']
  #timeouts: Timeouts
  #state: 'starting' | 'running' | 'paused' | 'closed' = 'starting'
  readonly #milestones = new Set<Milestone>()
  #ready: Promise<void> | undefined
  #dirtiedBy: string | undefined
  #closedBy: string | undefined
  #closing: Promise<void> | undefined
  #driver: Driver | undefined
  readonly #cleanups: (() => void)[] = []

  constructor(
    definition: Definition,
    { parent, timeouts, kind, ownsParent = false, onWork }: Placement,
    createHandle: (context: RunningContext) => object,
  ) {
    this.definition = definition
    this.label = labelOf(definition)
    this.kind = kind
    this.parent = parent
    this.ownsParent = ownsParent
    this.lineage = [...(parent?.lineage ?? []), this]
    this.#timeouts = timeouts
    this.#onWork = onWork
    this.environment = environmentOf(definition, parent?.environment)
    this.handle = createHandle(this)
    contexts.set(this.handle, this)
    parent?.addChild(this)
  }

  get state(): 'starting' | 'running' | 'paused' | 'closed' {
    return this.#state
  }

  get timeouts(): Timeouts {
    return this.#timeouts
  }

  /** Settles when its start has ended. */
  get ready(): Promise<void> | undefined {
    return this.#ready
  }

  /** Why it must serve no further test. */
  get dirtiedBy(): string | undefined {
    return this.#dirtiedBy
  }

  get closedBy(): string | undefined {
    return this.#closedBy
  }

  /** Set once its close has begun, and settles when that has ended. */
  get closing(): Promise<void> | undefined {
    return this.#closing
  }

  /** Whether it may serve another test. */
  get isFit(): boolean {
    return this.#closing === undefined && this.#dirtiedBy === undefined
  }

  get children(): RunningContext[] {
    return [...this.#children]
  }

  get hasContainer(): boolean {
    return this.#driver !== undefined
  }

  get driver(): Driver {
    if (this.#driver) return this.#driver
    throw new ContextError(
      `Context ${this.label} has no container until its factory returns. ` +
        'Inside the factory, use the container that you are making.',
    )
  }

  /** Whether it is that context, or a descendant of it. */
  isWithin(outer: RunningContext): boolean {
    return this.lineage.includes(outer)
  }

  withDescendants(): RunningContext[] {
    return [this, ...this.children.flatMap((child) => child.withDescendants())]
  }

  assertOpen(): void {
    if (this.#state !== 'closed') return
    throw new ContextClosedError(
      lines(
        `Context ${this.label} was closed ${this.#closedBy}.`,
        'If this is a timer or a listener that outlived it, stop that in onContextClose.',
        'Otherwise use the active context, and keep none in a variable.',
      ),
    )
  }

  /** Runs its start in the next turn, so that the application finds `ready` set. */
  start(steps: () => Promise<void>): Promise<void> {
    return (this.#ready = this.#inNextTurn(steps, () => (this.#ready = DONE)))
  }

  /** Runs steps of its own life, which are no test's doing. */
  async work(steps: () => Promise<void>): Promise<void> {
    const end = this.beginWork('life')
    try {
      await steps()
    } finally {
      end?.()
    }
  }

  beginWork(work: Work): (() => void) | undefined {
    return this.#onWork?.(this, work)
  }

  attach(driver: Driver): void {
    this.#driver = driver
  }

  /** Runs `cleanup` at its end, last in first out, after its beans are destroyed. */
  onEnd(cleanup: () => void): void {
    this.#cleanups.push(cleanup)
  }

  hasReached(milestone: Milestone): boolean {
    return this.#milestones.has(milestone)
  }

  reach(milestone: Milestone): void {
    this.#milestones.add(milestone)
  }

  enter(state: 'running' | 'paused'): void {
    this.#state = state
  }

  /** A cached context takes the limits of the file that is using it. */
  limitTo(timeouts: Timeouts): void {
    this.#timeouts = timeouts
  }

  markDirty(reason: string): void {
    this.#dirtiedBy ??= reason
    for (const child of this.#children) child.markDirty(reason)
  }

  /** Runs its close in the next turn, since a hook may call close again and must find `closing` set. */
  close(reason: string, steps: () => Promise<void>): Promise<void> {
    this.#closedBy = reason
    return (this.#closing = this.#inNextTurn(steps, () => (this.#closing = DONE)))
  }

  #inNextTurn(steps: () => Promise<void>, onDone: () => unknown): Promise<void> {
    return Promise.resolve().then(async () => void (await this.work(steps), onDone()))
  }

  /** The last step of its close. */
  end(): void {
    for (let cleanup; (cleanup = this.#cleanups.pop());) cleanup()
    this.#state = 'closed'
    this.bindingsChanged()
    this.parent?.removeChild(this)
  }

  addChild(child: RunningContext): void {
    this.#children.add(child)
  }

  removeChild(child: RunningContext): void {
    this.#children.delete(child)
  }

  /** The bindings of an id in the nearest context that binds it. */
  bindingsOf(id: Id): Binding[] {
    const own = this.#driver?.bindings(id) ?? []
    return own.length > 0 ? own : (this.parent?.bindingsOf(id) ?? [])
  }

  /** The binding that has answered a plain look-up of this id, if that needs nothing of Inversify. */
  soleBinding(id: Id): Binding | null | undefined {
    return this.#soleBindings.get(id)
  }

  /** Notes that a plain look-up of this id has succeeded. */
  answered(id: Id): void {
    const [binding, ...others] = this.bindingsOf(id)
    const isSole =
      binding?.isKept && !binding.isFactory && others.length === 0 && !this.driver.observed
    this.#soleBindings.set(id, isSole ? binding : null)
  }

  /** Remembers something that was worked out from the bindings in sight, until they change. */
  derived<T>(key: object, workOut: () => T): T {
    if (this.#derived.has(key)) return this.#derived.get(key) as T
    const value = workOut()
    this.#derived.set(key, value)
    return value
  }

  bindingsChanged(): void {
    if (this.#soleBindings.size > 0) this.#soleBindings.clear()
    if (this.#derived.size > 0) this.#derived.clear()
    for (const child of this.#children) child.bindingsChanged()
  }
}
