import { TestRunner } from 'vitest'
import { Patches } from '../support/patches.js'
import { worker } from './worker.js'

// All that this package changes of Vitest's test runner is in this file.

interface Runner {
  importFile(path: string, source: string): unknown
  onAfterRunFiles(files: readonly { readonly name: string }[]): Promise<void>
}

function aroundImportFile(
  wrap: (runner: Runner, path: string, source: string, proceed: () => unknown) => unknown,
): void {
  const prototype = TestRunner.prototype as unknown as Runner
  const importFile = Reflect.get(prototype, 'importFile')
  prototype.importFile = function (path, source) {
    return wrap(this, path, source, () => importFile.call(this, path, source))
  }
}

/** Wraps the import of each setup file and test file. */
export function aroundFileImports(
  wrap: (role: 'setup' | 'test', path: string, proceed: () => Promise<unknown>) => Promise<unknown>,
): void {
  aroundImportFile((_, path, source, proceed) =>
    wrap(source === 'setup' ? 'setup' : 'test', path, proceed as () => Promise<unknown>),
  )
}

/** What happens at the two ends of each file. */
export interface FileHooks {
  /** In place of this setup file, which Node would load only once. */
  readonly setupFile: string
  begin(): void
  /** After all of the file's hooks and fixtures, and for a file that was skipped or failed to load too. */
  end(): void
}

/** Returns a function that reports the coverage of what has run since the last file. */
export function aroundFiles(hooks: FileHooks): () => Promise<void> {
  const patched = new WeakSet<Runner>()
  let reportCoverage = async (): Promise<void> => {}
  aroundImportFile((runner, path, source, proceed) => {
    if (!patched.has(runner)) {
      patched.add(runner)
      new Patches().around(runner, 'onAfterRunFiles', async (report, files: { name: string }[]) => {
        hooks.end()
        await report(files)
        reportCoverage = async () => {
          const { enabled, provider } = worker().config.coverage
          // Istanbul counts on from the file's last report, which this replaces. V8 begins anew.
          const suffix = provider === 'istanbul' ? '' : ' (close)'
          if (enabled) await report(files.map((file) => ({ ...file, name: file.name + suffix })))
        }
      })
    }
    return source === 'setup' && path.endsWith(hooks.setupFile) ? hooks.begin() : proceed()
  })
  return () => reportCoverage()
}
