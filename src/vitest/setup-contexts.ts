import './install.js'
import type { ContextDefinition } from '../core/context/define-context.js'
import { aDefinition, definitionOf } from '../core/definition/definition.js'
import { sharedModuleCalling } from '../internals/worker/call-site.js'
import { collectingSuite, currentFile, workerConfig } from '../internals/worker/state.js'
import { lifeCycle } from '../isolation/life-cycle.js'
import { ContextError, lines } from '../support/errors.js'
import { aBoolean, aTimeout, checkOptions } from '../support/options.js'
import { aDirtiesMode, type Dirties } from './frames/declaration.js'
import { fileRun, type FileRun } from './frames/file-run.js'
import { wrap } from './wrap.js'

/**
 * How a worker caches and checks contexts.
 *
 * @example
 * setupContexts({ context: shop, maxContexts: 8 })
 */
export interface SetupOptions {
  /**
   * The context of every file that declares none.
   *
   * @example
   * setupContexts({ context: shop })
   */
  readonly context?: ContextDefinition
  /**
   * When that context is closed, so that the next test gets a new one.
   *
   * @example
   * setupContexts({ context: shop, dirties: 'after-all' })
   */
  readonly dirties?: Dirties
  /**
   * How many contexts a worker keeps. The least recently used goes first. The default is 32.
   *
   * @example
   * setupContexts({ maxContexts: 4 })
   */
  readonly maxContexts?: number
  /**
   * Milliseconds that a start may take, apart from Vitest's hook timeout. The default is 60 000.
   *
   * @example
   * setupContexts({ startTimeout: 120_000 })
   */
  readonly startTimeout?: number
  /**
   * Milliseconds that each close or destroy hook may take. The default is 5 000.
   *
   * @example
   * setupContexts({ closeTimeout: 30_000 })
   */
  readonly closeTimeout?: number
  /**
   * Makes a call on a bean of another context, or of an ended one, throw and fail the test. The default is true.
   *
   * @example
   * setupContexts({ detectStaleBeans: false })
   */
  readonly detectStaleBeans?: boolean
  /**
   * Compares the shared beans before and after each test, and reports those that changed. It fails no test.
   *
   * @example
   * setupContexts({ detectSharedState: true })
   */
  readonly detectSharedState?: boolean
}

const given = new WeakMap<FileRun, SetupOptions>()

/**
 * Installs the hooks and the matchers for a file. Call it in a setup file. Several calls for one
 * file merge their options.
 *
 * @example
 * setupContexts({ context: shop, detectSharedState: true })
 */
export function setupContexts(options: SetupOptions = {}): void {
  checkOptions('setupContexts', options, {
    context: aDefinition,
    dirties: aDirtiesMode,
    maxContexts: [
      (value) => value === Infinity || (Number.isInteger(value) && Number(value) >= 1),
      'a whole number of at least 1',
    ],
    startTimeout: aTimeout,
    closeTimeout: aTimeout,
    detectStaleBeans: aBoolean,
    detectSharedState: aBoolean,
  })
  if (!currentFile()) return
  const suite = collectingSuite()
  if (!suite || suite !== suite.file) {
    throw new ContextError(
      'setupContexts was called in a describe, a test or a hook. Call it in a setup file, or at the top of a test file.',
    )
  }
  const run = fileRun('setupContexts')
  const defined = Object.entries(options).filter(([, value]) => value !== undefined)
  const addsNothing = defined.length === 0 && lifeCycle.isWrapped(suite)
  const shared = !addsNothing && !workerConfig().isolate && sharedModuleCalling()
  if (shared) {
    throw new ContextError(
      lines(
        `setupContexts was called at the top of ${shared}, which was imported, and so runs once per worker.`,
        "List 'context-harness/setup' in `setupFiles`, or call setupContexts() in a setup file itself.",
      ),
    )
  }
  const merged: SetupOptions = { ...given.get(run), ...Object.fromEntries(defined) }
  given.set(run, merged)
  const { context, dirties, ...settings } = merged
  run.fallback = context && { definition: definitionOf('setupContexts', context), dirties }
  run.configure(settings)
  wrap(suite)
}
