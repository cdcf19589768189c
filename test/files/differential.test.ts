// Random projects run on one shared worker, and in plain Vitest with each file isolated. DIFFERENTIAL_PROJECTS
// and DIFFERENTIAL_SEED make it longer, or different.
import { expect, test } from 'vitest'
import { config, Project } from '../support/project'
import { randomProject } from '../support/random-project'

const first = Number(process.env.DIFFERENTIAL_SEED ?? 1)
const length = Number(process.env.DIFFERENTIAL_PROJECTS ?? 2)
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

test.each(seeds)("with 'every-file', files find just what they would alone (%i)", async (seed) => {
  const project = new Project(randomProject(seed, { lasting: false }))
  const alone = await found(project)
  expect(alone.join()).toContain(' has by_')
  expect(await found(project, { reload: 'every-file' })).toEqual(alone)
})

test.each(seeds)('beside what is kept, files lack nothing in any mode (%i)', async (seed) => {
  const project = new Project(randomProject(seed, { lasting: true }))
  const alone = await found(project)
  expect(alone.join()).toContain(' has by_')
  for (const reload of [undefined, 'as-needed', 'every-file']) {
    const shared = new Set(await found(project, { reload }))
    expect(
      alone.filter((line) => !shared.has(line)),
      `reload: ${reload}`,
    ).toEqual([])
  }
})
