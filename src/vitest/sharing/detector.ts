import type { RunnerTestCase } from 'vitest'
import { ApplicationReader } from '../../comparison/application-reader.js'
import { MAX_VALUES } from '../../comparison/contents.js'
import { Snapshot } from '../../comparison/snapshot.js'
import { trace } from '../../core/beans/origins.js'
import type { Layer } from '../../core/state/layer.js'
import type { RunningContext } from '../../core/state/running-context.js'
import { slotOf, type Slot } from '../../core/state/slot.js'
import { store } from '../../core/state/store.js'
import { hasModuleRunner } from '../../internals/worker/module-runner.js'
import { codeOf } from '../../inversify/common/id.js'
import { lines, messageOf, noticeOnce, printable } from '../../support/errors.js'
import { canInspect } from '../../support/inspector.js'
import { isObject } from '../../support/values.js'
import { placeOf, type StateFact, type StateFacts } from '../recording/facts.js'

/** One test's time on one context. */
interface Visit {
  readonly test: RunnerTestCase
  readonly context: RunningContext
  /** The slots whose shared beans it never saw, since it had its own from the start. */
  readonly own: Set<Slot>
}

const MAX_LISTED = 3

/** The first change of each bean on this worker. */
const history = new WeakMap<object, StateFact>()

const warn = (text: string): void => noticeOnce(text, printable(text))

/** The detector only reports, so a fault of its own must not fail a test. */
function harmlessly(work: () => void): void {
  try {
    work()
  } catch (error) {
    warn(
      `\`detectSharedState\` could not read some beans, and may miss a change: ${messageOf(error)}`,
    )
  }
}

/** The shared beans that these contexts have now, parents' first. */
function beansOf(contexts: readonly RunningContext[]): Map<object, Slot> {
  const beans = new Map<object, Slot>()
  for (const context of new Set(contexts.flatMap(({ lineage }) => lineage))) {
    for (const binding of context.closing ? [] : context.driver.allBindings()) {
      const slot = slotOf(binding)
      const constant = binding.lifetime === 'constant' ? binding.source : undefined
      const value = store.find(slot, undefined)?.value ?? constant
      if (isObject(value) && !slot.boundIn && !beans.has(value)) beans.set(value, slot)
    }
  }
  return beans
}

function fullNameOf(test: RunnerTestCase): string {
  const names = [test.name]
  for (let { suite } = test; suite; suite = suite.suite) names.unshift(suite.name)
  return names.join(' > ')
}

/**
 * Finds the shared beans that one file's tests change. Tests that overlap are compared as one, from the
 * start of the first to the end of the last, since a change cannot be traced to one of them.
 */
export class StateDetector {
  readonly #file: string
  /** Undefined without the plugin. */
  readonly #facts: StateFacts | undefined
  #visits: Visit[] = []
  #running = 0
  /** Each bean is a root of its own. */
  readonly #snapshot: Snapshot<object> = new Snapshot(
    new ApplicationReader({ homeOf: (object) => this.#snapshot.rootOf(object) }),
  )
  /** The test after which the snapshot was last read. */
  #last: Visit | undefined

  constructor(file: string, facts: StateFacts | undefined) {
    this.#file = file
    this.#facts = facts
  }

  static isPossible(): boolean {
    if (hasModuleRunner() && canInspect()) return true
    warn(
      "`detectSharedState` is off, because it needs Vite's module runner and Node's inspector, in the `forks` or `threads` pool.",
    )
    return false
  }

  /** Call it before a test gets its `perTest` beans, `ready` after that, and `end` once its layer has closed. */
  begin(test: RunnerTestCase, context: RunningContext): { ready(layer: Layer): void; end(): void } {
    const visit: Visit = { test, context, own: new Set() }
    // Between two tests of one suite no hook runs, so one reading serves both.
    const follows = this.#last?.context === context && this.#last.test.suite === test.suite
    if (this.#running++ === 0 && !follows) harmlessly(() => this.#snapshot.update())
    this.#visits.push(visit)
    const readNewBeans = (): void => harmlessly(() => this.#readNewBeans())
    readNewBeans()
    trace({ built: readNewBeans })
    return {
      ready(layer) {
        for (let each: Layer | undefined = layer; each; each = each.parent)
          for (const slot of store.viewOf(each)?.keys() ?? []) visit.own.add(slot)
      },
      end: () => {
        harmlessly(() => explainFailure(visit))
        if (--this.#running === 0) harmlessly(() => this.#compare())
      },
    }
  }

  #readNewBeans(): void {
    for (const bean of beansOf(this.#visits.map(({ context }) => context)).keys())
      if (!this.#snapshot.hasRoot(bean)) this.#snapshot.add(bean, [bean])
  }

  #compare(): void {
    trace({ built: undefined })
    const visits = this.#visits.splice(0)
    const beans = beansOf(visits.map(({ context }) => context))
    const snapshot = this.#snapshot
    snapshot.remove([...snapshot.roots].filter((bean) => !beans.has(bean)))
    const changes = snapshot.update()
    for (const [bean, slot] of beans) {
      const users = visits.filter(
        ({ context, own }) => context.isWithin(slot.context) && !own.has(slot),
      )
      if (users.length === 0) continue
      if (snapshot.isTooLarge(bean)) {
        this.#skip(slot.name)
        continue
      }
      // No later test meets a dirty context's beans, but for its constants.
      const isLasting = slot.context.isFit || slot.binding.lifetime === 'constant'
      const change = changes.get(bean)
      if (isLasting && change?.isOwn) this.#report(bean, slot, change.path, users)
    }
    this.#last = visits.length === 1 ? visits[0] : undefined
  }

  #report(bean: object, { name, binding }: Slot, path: string, users: readonly Visit[]): void {
    const fact: StateFact = {
      bean: name,
      id: codeOf(binding.id, name),
      isConstant: binding.lifetime === 'constant',
      path,
      tests: [...new Set(users.map(({ test }) => test))].map(fullNameOf),
      file: this.#file,
    }
    this.#facts?.changes.push(fact)
    if (history.has(bean)) return
    history.set(bean, fact)
    if (!this.#facts) warn(`${describeChange(fact)}. ${remedyFor(fact)}`)
  }

  #skip(bean: string): void {
    if (!this.#facts)
      warn(`\`detectSharedState\` skips ${bean}, which holds more than ${MAX_VALUES} values.`)
    else if (!this.#facts.skipped.includes(bean)) this.#facts.skipped.push(bean)
  }
}

function describeChange({ bean, path, tests, file }: StateFact): string {
  const names = tests.map((test) => `"${test}"`).join(', ')
  const who = tests.length > 1 ? `one of these, which ran together: ${names}` : names
  return `${placeOf(bean, path)} was changed by ${who} (${file})`
}

function remedyFor({ id, isConstant }: StateFact): string {
  return isConstant
    ? `It is a constant, so give each test its own with app.override(${id}, …).`
    : `Add ${id} to \`perTest\`, or call app.renew(${id}).`
}

/** Adds what earlier tests have changed to the error of a test that has failed. */
function explainFailure({ test, context, own }: Visit): void {
  const error = test.result?.state === 'fail' ? test.result.errors?.at(-1) : undefined
  if (typeof error?.message !== 'string') return
  const facts = [...beansOf([context])].flatMap(([bean, slot]) =>
    own.has(slot) ? [] : (history.get(bean) ?? []),
  )
  const heading =
    'context-harness: an earlier test on this worker changed a bean that this one shares.'
  if (facts.length === 0 || error.message.includes(heading)) return
  const note = lines(
    heading,
    ...facts
      .slice(0, MAX_LISTED)
      .map((fact) => printable(`${describeChange(fact)}. ${remedyFor(fact)}`)),
    facts.length > MAX_LISTED && `And ${facts.length - MAX_LISTED} more.`,
  )
  const { message, stack } = error
  error.message = `${message}\n\n${note}`
  // Some reporters print the stack alone.
  if (message && stack) error.stack = stack.replace(message, () => error.message)
}
