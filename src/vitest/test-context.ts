import './install.js'
import type { ContextDefinition } from '../core/context/define-context.js'
import { labelOf } from '../core/definition/definition.js'
import { currentScope } from '../core/state/scope.js'
import { sharedModuleCalling } from '../internals/worker/call-site.js'
import { collectingSuite } from '../internals/worker/state.js'
import { ContextError, lines } from '../support/errors.js'
import { declare, type Declaration, type TestContextOptions } from './frames/declaration.js'
import { fileRun, type FileRun } from './frames/file-run.js'
import type { Frame } from './frames/frame.js'
import { workerCache } from './sharing/worker-cache.js'
import { testApplication, type TestApplication } from './test-application.js'
import { wrap } from './wrap.js'

/**
 * Declares the context of a file or a `describe`. The innermost declaration wins. The context
 * comes from the worker's cache, and is the active one in the suite's tests, hooks and fixtures.
 *
 * @example
 * const app = testContext(shop)
 * test('bills', async () => {
 *   const mailer = await app.mock(Mailer)
 * })
 */
export function testContext(
  definition: ContextDefinition,
  options: TestContextOptions = {},
): TestApplication {
  const declaration = declare('testContext', definition, options)
  const label = labelOf(declaration.definition)
  const suite = collectingSuite()
  if (!suite) {
    throw new ContextError(
      `testContext was called for ${label} in a test or a hook. ` +
        'Call it at the top of a file or a describe, or use rebindHolder here.',
    )
  }
  const shared = suite === suite.file && sharedModuleCalling()
  if (shared) {
    throw new ContextError(
      lines(
        `testContext was called for ${label} at the top of ${shared}, which is not a test file.`,
        'A shared module runs once per worker, so this would serve one file only.',
        'Export test.extend({ app: contextFixture(definition) }) from it, or a function for each file to call.',
      ),
    )
  }
  const run = fileRun('testContext')
  const earlier = run.declarations.get(suite)
  if (
    earlier &&
    (earlier.definition !== declaration.definition || earlier.dirties !== options.dirties)
  ) {
    throw new ContextError(
      `testContext was called for ${label} in a suite that has declared ${labelOf(earlier.definition)}. ` +
        'Give each declaration a describe of its own.',
    )
  }
  run.declarations.set(suite, declaration)
  wrap(suite)
  return testApplication
}

/** A fixture, in the form that `test.extend` takes. */
export type ContextFixture = (
  context: object,
  use: (app: TestApplication) => Promise<void>,
) => Promise<void>

/**
 * Gives a context to every test of an extended `test`, which files can share. It needs the
 * setup file. Its `before-all` and `after-all` refer to each file.
 *
 * @example
 * export const test = base.extend({ app: contextFixture(shop) })
 */
export function contextFixture(
  definition: ContextDefinition,
  options: TestContextOptions = {},
): ContextFixture {
  const declaration = declare('contextFixture', definition, options)
  workerCache().hasFixtures = true
  const served = new WeakSet<FileRun>()
  // oxlint-disable-next-line no-empty-pattern -- Vitest reads the pattern to find fixtures
  const fixture: ContextFixture = async ({}, use) => {
    const frame = currentScope()?.owner as Frame | undefined
    if (!frame) {
      throw new ContextError(
        `contextFixture for ${labelOf(declaration.definition)} needs the setup file. ` +
          "Add `plugins: [contextHarness()]`, or list 'context-harness/setup' in `setupFiles`.",
      )
    }
    if (!served.has(frame.run)) dirtyOncePerFile(frame.run, declaration)
    served.add(frame.run)
    // The frame undoes this at its end, after the fixtures that were set up earlier.
    await frame.bind(declaration)
    await use(testApplication)
  }
  // Typed as the function alone, because `test.extend` infers the wrong type from this pair.
  return [fixture, { auto: true }] as unknown as ContextFixture
}

function dirtyOncePerFile(run: FileRun, { definition, dirties }: Declaration): void {
  const dirty = (): void =>
    run.peek(definition)?.markDirty(`by dirties: '${dirties}' in ${run.name}`)
  if (dirties === 'before-all') dirty()
  if (dirties === 'after-all') run.cleanups.push(dirty)
}
