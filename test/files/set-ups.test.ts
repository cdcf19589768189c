// The right result is that of the same project without the plugin.
import { expect, test } from 'vitest'
import { count, Project } from '../support/project'
import { projectOf, SET_UPS } from '../support/set-ups'

async function resultOf(files: Record<string, string>) {
  const project = new Project(files)
  const { code, log, output } = await project.run(
    '--reporter=json',
    '--reporter=dot',
    '--outputFile=results.json',
  )
  const tests = JSON.parse(project.read('results.json'))
    .testResults.flatMap(({ name, message, assertionResults }) => [
      ...(message ? [`${name.split('/').pop()}: ${message}`] : []),
      ...assertionResults.map(
        ({ title, status }) => `${name.split('/').pop()}, ${title}: ${status}`,
      ),
    ])
    .toSorted()
  return {
    project,
    log,
    output,
    result: { code, tests, seen: log.filter((line) => line.startsWith('see ')) },
  }
}

const cases = Object.entries(SET_UPS).flatMap(([name, setUp]) =>
  ['forwards', 'backwards'].map((order) => [name, order, setUp] as const),
)

test.for(cases)('%s, %s', async ([, order, setUp]) => {
  const [plain, shared] = await Promise.all(
    [false, true].map((hasPlugin) => resultOf(projectOf(setUp, hasPlugin, order === 'backwards'))),
  )
  const failures = plain.result.tests.filter((line) => !/(passed|skipped|on purpose)$/.test(line))
  expect(failures, plain.output).toEqual([])
  expect(plain.result.seen).not.toEqual([])
  expect(shared.result, shared.output).toEqual(plain.result)

  const { workers } = JSON.parse(shared.project.read('report.json'))
  expect({
    starts: count(shared.log, 'start a'),
    closes: count(shared.log, 'close a'),
    workers: new Set(shared.log.filter((line) => line.startsWith('worker '))).size,
    isolated: workers
      .flatMap(({ files }) => files.flatMap(({ isolated }) => isolated ?? []))
      .toSorted(),
  }).toEqual({
    starts: setUp.starts,
    closes: setUp.starts,
    workers: setUp.workers ?? 1,
    isolated: setUp.isolated ?? [],
  })
})
