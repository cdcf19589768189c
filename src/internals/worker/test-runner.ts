import { TestRunner, type RunnerTestFile } from 'vitest'
import { Patches } from '../../support/patches.js'
import { SETUP_FILE } from '../own-files.js'
import { currentFile, workerConfig } from './state.js'

export interface FileListener {
  /** Called in place of importing the plugin's setup file, which Node would evaluate only once. */
  beginFile(): void
  /** Called after all of a file's hooks and fixtures, and for a skipped or broken file too. */
  endFile(): Promise<void>
}

/** Has each import of a user's setup file or test file wait for `prepare`, from now on. */
export function beforeEachFile(prepare: (file: RunnerTestFile) => Promise<void>): void {
  new Patches().aroundEach(TestRunner.prototype, 'importFile', (runner, original, args) => {
    const file = currentFile()
    const proceed = (): unknown => original.apply(runner, args)
    return file && !String(args[0]).endsWith(SETUP_FILE) ? prepare(file).then(proceed) : proceed()
  })
}

/** Follows the files of this worker. Returns a function that reports the coverage since the last file. */
export function watchFiles(listener: FileListener): () => Promise<void> {
  const runners = new WeakSet<object>()
  let reportCoverage = async (): Promise<void> => {}

  // Vitest overwrites this method on each runner, so a patch of the class would miss that part.
  const watchEnd = (runner: object): void =>
    new Patches().around(runner, 'onAfterRunFiles', async (report, files: { name: string }[]) => {
      await listener.endFile()
      await report(files)
      reportCoverage = async () => {
        const { enabled, provider } = workerConfig().coverage
        // Istanbul's counts add up, so its report replaces the file's. V8's counts begin anew.
        const suffix = provider === 'istanbul' ? '' : ' (close)'
        if (enabled) await report(files.map((file) => ({ ...file, name: file.name + suffix })))
      }
    })

  new Patches().aroundEach(TestRunner.prototype, 'importFile', (runner, original, args) => {
    const [path, source] = args as [string, string]
    if (!runners.has(runner)) watchEnd(runner)
    runners.add(runner)
    if (source === 'setup' && path.endsWith(SETUP_FILE)) return listener.beginFile()
    return original.apply(runner, args)
  })
  return () => reportCoverage()
}
