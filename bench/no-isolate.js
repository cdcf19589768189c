// The plugin beside `--no-isolate`, the fastest way in which Vitest itself can run a suite.
import { application, PACKAGES, testsOf } from './application.js'
import { componentTests, library, ON_JSDOM } from './components.js'
import { profiled, shareOfHarness } from './profile.js'
import { printTable, project, range, show, timeInTurn } from './tools.js'

/** The least that new copies of the project's modules cost in plain Vitest. It puts nothing else back. */
const RESET = `import { vi } from 'vitest'\nvi.resetModules()`

/** Half of 50 files use no container. */
const importHeavy = (whole) => ({
  ...application(300, PACKAGES),
  ...testsOf(50, 300, (index) => (index % 2 ? 'unit' : whole)),
})
const beans = (whole) => ({ ...application(1200, []), ...testsOf(40, 1200, () => whole) })
const components = (files, count, barrel) => ({
  ...library(count),
  ...componentTests(files, count, { barrel }),
})
const inFolder = (folder, files) =>
  Object.entries(files).map(([path, text]) => [`${folder}/${path}`, text])
const PROJECTS = range(8).map((index) => `p${index}`)

/** `files` makes a suite with plain containers, or the same with contexts if it `hasContexts`. */
const SUITES = {
  imports: { title: 'Imports', tests: 250, files: importHeavy, hasContexts: true },
  beans: { title: '1,200 beans', tests: 200, files: beans, hasContexts: true },
  dom: { title: 'A DOM', tests: 300, files: () => components(60, 300, 4), test: ON_JSDOM },
  'large-dom': {
    title: 'A DOM and 1,500 modules',
    tests: 100,
    files: () => components(20, 1500, 1),
    test: ON_JSDOM,
  },
  monorepo: {
    title: '8 projects',
    tests: 240,
    files: () => {
      const files = { ...application(20, ['express']), ...testsOf(6, 20, () => 'container') }
      return Object.fromEntries(PROJECTS.flatMap((name) => inFolder(name, files)))
    },
    projects: PROJECTS,
  },
}

function projectOf(name, { files, test, projects }, { kind = 'container', plugin, more }) {
  const own = { ...test, ...more }
  const listed = projects?.map((each) => ({
    test: { ...own, name: each, include: [`${each}/*.test.ts`] },
  }))
  const config = { maxWorkers: 2, ...(listed ? { projects: listed } : own) }
  return project(name, { plugin, test: config }, { ...files(kind), 'reset.ts': RESET })
}

/** `SUITE` picks some of the suites, by a list of their names. */
export async function noIsolate() {
  const rows = []
  for (const name of process.env.SUITE?.split(',') ?? Object.keys(SUITES)) {
    const suite = SUITES[name]
    const plugin = { reload: 'every-file' }
    const setupFiles = ['./reset.ts', ...(suite.test?.setupFiles ?? [])]
    const setups = {
      '`--no-isolate`': { more: { isolate: false } },
      '… with `vi.resetModules()`': { more: { isolate: false, setupFiles } },
      'The plugin': { plugin },
      ...(suite.hasContexts && {
        '… with contexts': { plugin, kind: 'context' },
        // No module is new or checked here, so this is the floor for the row above.
        'Contexts with `--no-isolate`': {
          kind: 'context',
          more: { isolate: false, setupFiles: ['context-harness/setup'] },
        },
      }),
    }
    const entries = Object.entries(setups)
    const roots = entries.map(([title, setup], n) => [
      title,
      projectOf(`${name}-${n}`, suite, setup),
    ])
    const times = await timeInTurn(Object.fromEntries(roots), suite.tests)
    for (const [n, { title, seconds, over }] of times.entries()) {
      const [, setup] = entries[n]
      const make = (more) => projectOf(`${name}-${n}-profiled`, suite, { ...setup, more })
      const share = setup.plugin ? shareOfHarness(await profiled(make, suite.tests)) : ''
      rows.push([n === 0 ? suite.title : '', title, show(seconds, 2), over.toFixed(2), share])
    }
  }
  printTable(['Suite', 'Set-up', 'Seconds', 'Over the first', "The harness's share"], rows)
}
