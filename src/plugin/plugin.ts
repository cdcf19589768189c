import { fileURLToPath } from 'node:url'
import type { Plugin } from 'vitest/config'
import { Harness } from './harness.js'
import { checkPluginOptions, type ContextHarnessOptions } from './options.js'

/** The key under which a root config's options reach its global setup. */
export const ROOT_OPTIONS = 'context-harness:options'

const ROOT_SETUP = fileURLToPath(new URL('../plugin/root-setup.js', import.meta.url))

/**
 * Adds the setup file, lets the files that use a context share workers, and sends each to one
 * that has its context warm. Other files stay isolated.
 *
 * @example
 * export default defineConfig({ plugins: [contextHarness()] })
 */
export function contextHarness(options: ContextHarnessOptions = {}): Plugin {
  checkPluginOptions(options)
  return {
    name: 'context-harness',

    // Vitest calls `configureVitest` for projects only, and a root that lists projects is none.
    config({ test }) {
      if (!test?.projects) return undefined
      // A merge runs no global setup, so the plugin gets in through a project that has no tests.
      const isMerge =
        'mergeReports' in test || process.argv.some((word) => /^--merge-?reports/i.test(word))
      const emptyProject = {
        plugins: [contextHarness(options)],
        test: { name: 'context-harness', include: [] },
      }
      return {
        test: isMerge
          ? { projects: [emptyProject] }
          : { globalSetup: [ROOT_SETUP], provide: { [ROOT_OPTIONS]: options } },
      }
    },

    configureVitest({ vitest, project }) {
      const harness = Harness.of(vitest, (made) => {
        const { sequence, reporters } = vitest.config
        const { name } = sequence.sequencer
        sequence.sequencer = class extends sequence.sequencer {}
        made.wrap(sequence.sequencer.prototype as never, name)
        reporters.push(made.reporter)
      })
      const isFromRoot = project.vite.config.configFile === vitest.vite.config.configFile
      harness.serve([project], options, (isFromRoot ? vitest : project).config.root)
    },
  }
}
