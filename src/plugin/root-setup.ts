import type { TestProject } from 'vitest/node'
import { addReporter } from '../internals/main/vitest.js'
import { Harness } from './harness.js'
import type { ContextHarnessOptions } from './options.js'
import { ROOT_OPTIONS } from './plugin.js'

/** The global setup by which the plugin of a monorepo's root config reaches every project. */
export default function setup(project: TestProject): () => void {
  const { vitest } = project
  const options = Reflect.get(project.getProvidedContext(), ROOT_OPTIONS) as ContextHarnessOptions
  let undo = (): void => {}
  const harness = Harness.of(vitest, (made) => {
    // The sequencer and the reporters exist by now, so it is too late to configure them.
    const { sequencer } = vitest.config.sequence
    undo = made.wrap(sequencer.prototype as never, sequencer.name)
    addReporter(vitest, made.reporter)
  })
  // The projects of a nested config inherit this file, and must not serve those of other configs.
  const whom = project === vitest.getRootProject() ? { prefix: '' } : project
  harness.serve(whom, options, vitest.config.root)
  return undo
}
