import { aBoolean, checkOptions, isRecord, listOf, type Rule } from '../support/options.js'

/** What the plugin does beyond its defaults. */
export interface ContextHarnessOptions {
  /** Globs of more files that must have a worker to themselves. */
  readonly isolate?: readonly string[]
  /** Whether to print a few lines after the run. The default is true. */
  readonly summary?: boolean
  /** Where to write reports, from the root of the config that has the plugin. */
  readonly report?: { readonly json?: string; readonly html?: string }
}

const isText = (value: unknown): boolean => typeof value === 'string' && value !== ''

export function checkPluginOptions(options: ContextHarnessOptions): void {
  const aPath: Rule = [isText, 'a path']
  checkOptions('contextHarness', options, {
    isolate: [listOf(isText), 'a list of globs'],
    summary: aBoolean,
    report: [isRecord, 'an object with a `json` or an `html` path'],
  })
  checkOptions("contextHarness's `report`", options.report ?? {}, { json: aPath, html: aPath })
}
