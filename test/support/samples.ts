// Runs the projects in test/samples. Their files write down what they see, so that two ways to run
// one project can be compared.
import { cpSync, existsSync, readdirSync, readFileSync } from 'node:fs'
import { basename, join, relative, resolve } from 'node:path'
import { expect } from 'vitest'
import { config, count, Project } from './project'

const SAMPLES = resolve('test/samples')

/** What a sample's `sample.js` exports. */
export interface Sample {
  title: string
  /** Its test files, without their endings. A file may run several times. */
  order: string[]
  /** Options for `test` in the config, and more of them for the run without the plugin. */
  config?: object
  configWithoutPlugin?: object
  /** It is run once in each of these. */
  environments?: string[]
  /** How often the context `a` starts with the plugin. */
  starts: number
  /** Options for the plugin. */
  plugin?: object
  /** How many workers run the files, and the reasons that the report gives for isolated ones. */
  workers?: number
  isolated?: string[]
}

export type Way = 'plain' | 'plugin'

type Located = Sample & { folder: string; environment?: string }

/** The samples of a group, each with its title. `SAMPLE_ORDER=backwards` reverses their files. */
export async function samplesIn(group: string) {
  const samples: [string, Located][] = []
  for (const name of readdirSync(join(SAMPLES, group))) {
    const folder = join(SAMPLES, group, name)
    const sample: Sample = (await import(join(folder, 'sample.js'))).default
    const isBackwards = process.env.SAMPLE_ORDER === 'backwards'
    const order = isBackwards ? sample.order.toReversed() : sample.order
    for (const environment of sample.environments ?? [undefined]) {
      const title = `${name}: ${sample.title}${environment ? ` (${environment})` : ''}`
      samples.push([
        title,
        { ...sample, ...(isBackwards && sample.backwards), folder, order, environment },
      ])
    }
  }
  return samples
}

/** A sample's own files and the shared ones end up side by side. */
const textOf = (path: string) =>
  readFileSync(path, 'utf8').replaceAll(/'(\.\.\/)+(support\/)?/g, "'./")

const filesIn = (folder: string, recursive: boolean) =>
  readdirSync(folder, { recursive, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name))

function projectOf({ folder, environment }: Located, way: Way, order: string[]) {
  const files: Record<string, string> = {}
  for (const path of filesIn(SAMPLES, false)) files[basename(path)] = textOf(path)
  for (const path of filesIn(folder, true)) {
    if (!/\.test\.|\/packages\//.test(path)) files[relative(folder, path)] = textOf(path)
  }
  for (const [index, name] of order.entries()) {
    const file = readdirSync(folder).find((each) => each.startsWith(`${name}.test.`))
    files[`${String(index).padStart(2, '0')}-${file}`] = textOf(join(folder, file))
  }
  const options = [
    '...sample.config',
    ...(environment ? [`environment: '${environment}'`] : []),
    ...(way === 'plain' ? ['...sample.configWithoutPlugin'] : []),
  ]
  const plugin = `{ ...sample.plugin, summary: false, report: { json: 'report.json' } }`
  const text = config({ plugin, test: options.join(), inOrder: true })
  files['vitest.config.js'] = `import sample from './sample.js'
${text.replace(/plugins: \[.*\]/, way === 'plain' ? 'plugins: []' : '$&')}`

  const project = new Project({})
  project.writeAsGiven(files)
  if (existsSync(join(folder, 'packages')))
    cpSync(join(folder, 'packages'), join(project.root, 'node_modules'), { recursive: true })
  return project
}

/** `files` is what must not depend on the way, and `cost` what should. */
async function runSample(sample: Located, way: Way) {
  // Vitest isolates each file, so one that runs several times has the same result each time.
  const isIsolated = way === 'plain'
  const order = isIsolated ? [...new Set(sample.order)] : sample.order
  const project = projectOf(sample, way, order)
  const reporters = ['--reporter=json', '--reporter=dot', '--outputFile=results.json']
  const { code, log, output } = await project.run(...reporters)
  const results = JSON.parse(project.read('results.json')).testResults

  const files = sample.order.map((name, position) => {
    const prefix = `${String(isIsolated ? order.indexOf(name) : position).padStart(2, '0')}-`
    const result = results.find((each) => basename(each.name).startsWith(prefix))
    const { message = 'did not run', assertionResults = [] } = result ?? {}
    const about = (line: string) => `file ${position} (${name}), ${line}`
    const seen = log.filter((line) => line.startsWith(`see ${prefix}`))
    return {
      tests: [
        ...(message ? [message] : []),
        ...assertionResults.map(({ title, status }) => `${title}: ${status}`),
      ].map(about),
      seen: seen.map((line) => about(line.replace(/^see \S+ /, ''))),
    }
  })
  const tests: string[] = files.flatMap((file) => file.tests)
  const { workers = [] } = way === 'plain' ? {} : JSON.parse(project.read('report.json'))
  return {
    output: `${way}, in ${project.root}: ${output}`,
    failures: tests.filter((line) => !/(passed|skipped|on purpose)$/.test(line)),
    result: { code, tests, seen: files.flatMap((file) => file.seen) },
    cost: {
      starts: count(log, 'start a'),
      closes: count(log, 'close a'),
      workers: new Set(log.filter((line) => line.startsWith('worker '))).size,
      isolated: workers
        .flatMap((worker) => worker.files.flatMap(({ isolated }) => isolated ?? []))
        .toSorted(),
    },
  }
}

/** The probes that read otherwise than in plain Vitest, each with its file and both values. */
const differingProbes = (seen: string[], plain: string[]) =>
  plain.flatMap((line, index) =>
    line === seen[index] ? [] : `expected "${line}", but saw "${seen[index]}"`,
  )

/** Runs a sample with the plugin and without, and checks that only the cost differs. */
export async function compareWithPlain(sample: Located) {
  const [plain, { result, cost, output }] = await Promise.all([
    runSample(sample, 'plain'),
    runSample(sample, 'plugin'),
  ])
  expect(plain.failures, plain.output).toEqual([])
  expect(plain.result.seen).not.toEqual([])
  expect(differingProbes(result.seen, plain.result.seen), output).toEqual([])
  expect(result, output).toEqual(plain.result)
  const { starts, workers = 1, isolated = [] } = sample
  expect(cost, output).toEqual({ starts, closes: starts, workers, isolated })
}
