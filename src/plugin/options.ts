import { aBoolean, checkOptions, isRecord, listOf, type Rule } from '../support/options.js'

/**
 * What the plugin does beyond its defaults.
 *
 * @example
 * contextHarness({ reload: 'every-file', report: { html: 'contexts.html' } })
 */
export interface ContextHarnessOptions {
  /**
   * Globs of more files that must have a worker to themselves.
   *
   * @example
   * contextHarness({ isolate: ['test/legacy/**'] })
   */
  readonly isolate?: readonly string[]
  /**
   * Which files share workers. With `'as-needed'`, the default, those that use a context do, and the others
   * are isolated. With `'every-file'` the others do too, and so meet the private state of packages.
   *
   * @example
   * contextHarness({ reload: 'every-file' })
   */
  readonly reload?: 'as-needed' | 'every-file'
  /**
   * Packages that are evaluated anew for each file, so that their state is new too. So are
   * the packages that import them.
   *
   * @example
   * contextHarness({ reloadPackages: ['mongoose', 'prom-client'] })
   */
  readonly reloadPackages?: readonly string[]
  /**
   * Whether a file that fails on a used worker runs again on a new one. That result stands if sharing is shown to
   * be the cause. The default is true.
   *
   * @example
   * contextHarness({ recheck: false })
   */
  readonly recheck?: boolean
  /**
   * Whether to print a few lines after the run. The default is true.
   *
   * @example
   * contextHarness({ summary: false })
   */
  readonly summary?: boolean
  /**
   * Where to write reports, from the root of the config that has the plugin.
   *
   * @example
   * contextHarness({ report: { html: 'contexts.html', json: 'contexts.json' } })
   */
  readonly report?: { readonly json?: string; readonly html?: string }
}

const isText = (value: unknown): boolean => typeof value === 'string' && value !== ''
const isPackageName = (value: unknown): boolean =>
  typeof value === 'string' && /^(@[^/\\]+\/)?[^./\\@][^/\\]*$/.test(value)

export function checkPluginOptions(options: ContextHarnessOptions): void {
  const aPath: Rule = [isText, 'a path']
  checkOptions('contextHarness', options, {
    isolate: [listOf(isText), 'a list of globs'],
    reload: [
      (value) => value === 'as-needed' || value === 'every-file',
      "'as-needed' or 'every-file'",
    ],
    reloadPackages: [listOf(isPackageName), "a list of packages' names, with no path after them"],
    recheck: aBoolean,
    summary: aBoolean,
    report: [isRecord, 'an object with a `json` or an `html` path'],
  })
  checkOptions("contextHarness's `report`", options.report ?? {}, { json: aPath, html: aPath })
}
