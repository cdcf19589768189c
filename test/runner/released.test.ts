// What earlier releases have written must still open. fixtures/released/README.md says what each folder holds.
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { config, Project, vitestMajor, vitestVersion } from '../support/project'

const releases = readdirSync('fixtures/released').filter((name) => name !== 'README.md')

// Vitest merges the blobs of its own version only, and their layout is the same throughout 4.
test.runIf(vitestMajor === 4).for(releases)(
  'the shards of release %s merge into the report that it made of them',
  async (release) => {
    const read = (...parts: string[]) =>
      readFileSync(join('fixtures/released', release, ...parts), 'utf8')
    const report = JSON.parse(read('report.json'))
    const names = [...new Set<string>(report.workers.map(({ project }) => project))].filter(Boolean)
    const projects = names.map((name) => ({ extends: true, test: { name } }))
    const project = new Project({
      'vitest.config.js': config({
        plugin: `{ report: { json: 'report.json' } }`,
        test: names.length > 0 ? `projects: ${JSON.stringify(projects)}` : '',
      }),
    })
    for (const name of readdirSync(join('fixtures/released', release, 'shards'))) {
      const blob = read('shards', name).replaceAll('/srv/program', project.root)
      project.writeAsGiven({ [`shards/${name}`]: blob.replace('"4.1.12"', `"${vitestVersion}"`) })
    }
    await project.pass('--merge-reports=shards')
    expect(JSON.parse(project.read('report.json'))).toMatchObject(report)
  },
)
