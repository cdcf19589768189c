import type { TestProject } from 'vitest/node'
import type { ContextHarnessOptions } from './options.js'
import { joinLate, ROOT_OPTIONS } from './plugin.js'

/** The global setup by which the plugin of a monorepo's root config reaches every project. */
export default function setup(project: TestProject): () => void {
  const { vitest } = project
  const options = Reflect.get(project.getProvidedContext(), ROOT_OPTIONS) as ContextHarnessOptions
  const { harness, undo } = joinLate(vitest)
  // The projects of a nested config inherit this file, and must not serve those of other configs.
  const whom = project === vitest.getRootProject() ? { prefix: '' } : project
  harness.serve(whom, options, vitest.config.root)
  return undo
}
