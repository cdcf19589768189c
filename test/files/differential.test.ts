// Random projects run on one shared worker, and in plain Vitest with each file isolated. DIFFERENTIAL_PROJECTS
// and DIFFERENTIAL_SEED make it longer, or different.
import { expect, test } from 'vitest'
import { config, Project } from '../support/project'
import { randomProject } from '../support/random-project'

const first = Number(process.env.DIFFERENTIAL_SEED ?? 1)
const length = Number(process.env.DIFFERENTIAL_PROJECTS ?? (process.env.CI ? 3 : 1))
const seeds = Array.from({ length }, (_, index) => first + index)
const SETUP = `setupFiles: ['./setup.ts']`

/** What the files find with these options of the plugin, or else isolated. */
async function found(project: Project, options?: object) {
  project.write({
    'vitest.config.js': options
      ? config({ plugin: JSON.stringify(options), test: SETUP, inOrder: true })
      : config({ test: `${SETUP}, isolate: true, maxWorkers: 2` }),
  })
  const { log, output } = await project.pass()
  // A few files are isolated by the plugin, but most must share.
  if (options) expect(output).toMatch(/12 files ran on \d worker/)
  return log.toSorted()
}

test.each(seeds)('files find just what they would alone, and nothing more (%i)', async (seed) => {
  const project = new Project(randomProject(seed))
  const alone = await found(project)
  expect(alone.join()).toMatch(/ has by_.* has state /)
  const shared = await found(project, {})
  const lacking = (these: string[], those: string[]) =>
    these.filter((line) => !those.includes(line))
  expect({ missing: lacking(alone, shared), extra: lacking(shared, alone) }, project.root).toEqual({
    missing: [],
    extra: [],
  })
  expect(shared).toEqual(alone)
})
