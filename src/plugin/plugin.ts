import { fileURLToPath } from 'node:url'
import type { Plugin, TestProjectInlineConfiguration } from 'vitest/config'
import { version, type Vitest } from 'vitest/node'
import { addReporter } from '../internals/main/vitest.js'
import { Harness } from './harness.js'
import { checkPluginOptions, type ContextHarnessOptions } from './options.js'

/** The key under which a root config's options reach its global setup. */
export const ROOT_OPTIONS = 'context-harness:options'

const EMPTY_PROJECT = 'context-harness'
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

    // Vitest calls `configureVitest` for projects only, and a config that lists projects is none.
    config({ test }) {
      if (!test?.projects) return undefined
      const isMerge =
        'mergeReports' in test || process.argv.some((word) => /^--merge-?reports/i.test(word))
      // A global setup is out of reach of `--project`. But a merge runs none, and Vitest 5 runs it after
      // it has cut shards, and not for a nested config. So the plugin also gets in through a project.
      const projects = isMerge || !version.startsWith('4.') ? [emptyProject(options)] : []
      const setup = !isMerge && { globalSetup: [ROOT_SETUP], provide: { [ROOT_OPTIONS]: options } }
      return { test: { projects, ...setup } }
    },

    configureVitest({ vitest, project }) {
      const isFromRoot = project.vite.config.configFile === vitest.vite.config.configFile
      harnessOf(vitest).serve(project, options, (isFromRoot ? vitest : project).config.root)
    },
  }
}

/** A project without tests, which serves the projects that its config lists. */
function emptyProject(options: ContextHarnessOptions): TestProjectInlineConfiguration {
  const plugin: Plugin = {
    name: 'context-harness:projects',
    configureVitest({ vitest, project: { name, config } }) {
      // In a nested config its name is "outer (context-harness)", and the others' begin alike.
      const prefix = name.slice(0, name.lastIndexOf(EMPTY_PROJECT))
      harnessOf(vitest).serve({ prefix }, options, config.root)
    },
  }
  const none = { include: [] }
  return {
    extends: false as never,
    plugins: [plugin],
    test: { name: EMPTY_PROJECT, ...none, benchmark: none, typecheck: none },
  }
}

function harnessOf(vitest: Vitest): Harness {
  return Harness.of(vitest, (made) => {
    const { sequence, reporters } = vitest.config
    const { name } = sequence.sequencer
    sequence.sequencer = class extends sequence.sequencer {}
    made.wrap(sequence.sequencer.prototype as never, name)
    reporters.push(made.reporter)
  })
}

/** For when the sequencer and the reporters exist already, so that it is too late to configure them. */
export function joinLate(vitest: Vitest): { harness: Harness; undo: () => void } {
  let undo = (): void => {}
  const harness = Harness.of(vitest, (made) => {
    const { sequencer } = vitest.config.sequence
    undo = made.wrap(sequencer.prototype as never, sequencer.name)
    addReporter(vitest, made.reporter)
  })
  return { harness, undo }
}
