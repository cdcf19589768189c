// Sample projects whose files write down what they see, so that two ways to run them can be compared.
import { config, count, Project } from './project'

export interface Sample {
  files: Record<string, string>
  /** Options for `test` in the config. */
  test?: string
  /** More of them, for the run without the plugin. */
  inPlaceOfPlugin?: string
}

export type Way = 'plain' | 'plugin' | 'as-needed' | 'every-file'

export const SEE = `//
import { appendFileSync } from 'node:fs'
import { threadId } from 'node:worker_threads'
const path = process.env.SAMPLE_LOG
export const note = (line) => appendFileSync(path, line + '\\n')
export const attempt = (look) => { try { return JSON.stringify(look()) } catch { return 'throws' } }
export function see(label, look) {
  const file = globalThis.__vitest_worker__.filepath.split('/').pop()
  note('worker ' + process.pid + '.' + threadId)
  note('see ' + file + ', ' + label + ': ' + attempt(look))
  return attempt(look)
}`

export const onContext = (body: string, imports = '') => `${imports}
import { attempt, see } from './see'; import { a } from './contexts'
const app = testContext(a)
${body}`

export const withoutContext = (body: string) => `//
import { afterEach, beforeAll, expect, test, vi } from 'vitest'; import { see } from './see'
${body}`

export const packageOf = (name: string, files: Record<string, string>, needs: string[] = []) => ({
  [`node_modules/${name}/package.json`]: JSON.stringify({
    name,
    type: 'module',
    main: 'index.js',
    dependencies: Object.fromEntries(needs.map((each) => [each, '*'])),
  }),
  ...Object.fromEntries(
    Object.entries(files).map(([file, text]) => [`node_modules/${name}/${file}`, text]),
  ),
})

function projectOf({ files, test = '', inPlaceOfPlugin = '' }: Sample, way: Way, order: string) {
  const reload = way.includes('-') ? `reload: '${way}', ` : ''
  const text = config({
    plugin: `{ ${reload}summary: false, report: { json: 'report.json' } }`,
    test: [test, way === 'plain' && inPlaceOfPlugin].filter(Boolean).join(),
    inOrder: true,
  })
  return new Project({
    'see.ts': SEE,
    'contexts.ts': `export const a = defineContext({ ...logged('a'), keepWarm: true })`,
    ...files,
    'vitest.config.js': text
      .replace('localeCompare(b.moduleId)', `$& * ${order === 'backwards' ? -1 : 1}`)
      .replace(/plugins: \[.*\]/, way === 'plain' ? 'plugins: []' : '$&'),
  })
}

/** `result` is what must not depend on the way, and `cost` what should. */
export async function runSample(sample: Sample, way: Way, order = 'forwards') {
  const project = projectOf(sample, way, order)
  const { code, log, output } = await project.run(
    '--reporter=json',
    '--reporter=dot',
    '--outputFile=results.json',
  )
  const tests: string[] = JSON.parse(project.read('results.json'))
    .testResults.flatMap(({ name, message, assertionResults }) => [
      ...(message ? [`${name.split('/').pop()}: ${message}`] : []),
      ...assertionResults.map(
        ({ title, status }) => `${name.split('/').pop()}, ${title}: ${status}`,
      ),
    ])
    .toSorted()
  const { workers = [] } = way === 'plain' ? {} : JSON.parse(project.read('report.json'))
  return {
    project,
    output: `${way}: ${output}`,
    failures: tests.filter((line) => !/(passed|skipped|on purpose)$/.test(line)),
    result: { code, tests, seen: log.filter((line) => line.startsWith('see ')) },
    cost: {
      starts: count(log, 'start a'),
      closes: count(log, 'close a'),
      workers: new Set(log.filter((line) => line.startsWith('worker '))).size,
      isolated: workers
        .flatMap(({ files }) => files.flatMap(({ isolated }) => isolated ?? []))
        .toSorted(),
    },
  }
}

/** Each sample in each order of its files. */
export const inBothOrders = <T>(samples: Record<string, T>) =>
  Object.entries(samples).flatMap(([name, sample]) =>
    ['forwards', 'backwards'].map((order) => [name, order, sample] as const),
  )

/** The modes of `reload` to try. The order does not depend on versions, so one is enough for the matrix. */
export const modesFor = (order: string) =>
  process.env.MATRIX && order === 'forwards' ? [] : (['as-needed', 'every-file'] as const)
