import { cpSync, mkdtempSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { describe, expect, test } from 'vitest'
import { runVitest, typeCheck, vitestMajor, vitestVersion } from '../support/project'

const releases = readdirSync('fixtures/released').filter((name) => name !== 'README.md')

describe.for(releases)('what was written for and by release %s', (release) => {
  const fixture = (...parts: string[]) => join('fixtures/released', release, ...parts)
  const json = (path: string) => JSON.parse(readFileSync(path, 'utf8'))

  function copyOfProgram() {
    const root = resolve(mkdtempSync('.tmp/projects/released-'))
    cpSync(fixture('program'), root, { recursive: true })
    writeFileSync(join(root, 'package.json'), '{ "type": "module" }')
    return root
  }

  test('its program type-checks and passes, and gets every field of its report', async () => {
    const root = copyOfProgram()
    expect(await typeCheck(root)).toMatchObject({ output: '', code: 0 })
    const { code, output } = await runVitest(root, ['run'])
    expect(code, output).toBe(0)
    const fields = [...fieldsOf(json(join(root, 'out/report.json')))]
    // Advice depends on how long the starts took.
    const promised = [...fieldsOf({ ...json(fixture('report.json')), advice: [] })]
    expect(fields).toEqual(expect.arrayContaining(promised))
  })

  // Vitest merges the blobs of its own version only, and their layout is the same throughout 4.
  test.runIf(vitestMajor === 4)(
    'its shards merge into the report that it made of them',
    async () => {
      const root = copyOfProgram()
      cpSync(fixture('shards'), join(root, 'shards'), { recursive: true })
      for (const name of readdirSync(join(root, 'shards'))) {
        const blob = readFileSync(join(root, 'shards', name), 'utf8')
        const moved = blob
          .replaceAll('/srv/program', root)
          .replace('"4.1.12"', `"${vitestVersion}"`)
        writeFileSync(join(root, 'shards', name), moved)
      }
      const { code, output } = await runVitest(root, ['run', '--merge-reports=shards'])
      expect(code, output).toBe(0)
      expect(json(join(root, 'out/report.json'))).toMatchObject(json(fixture('report.json')))
    },
  )
})

/** The path and the type of every value in a report. */
function fieldsOf(value: unknown, path = '', found = new Set<string>()) {
  if (Array.isArray(value)) value.forEach((item) => fieldsOf(item, `${path}[]`, found))
  else if (typeof value !== 'object') found.add(`${path}: ${typeof value}`)
  else
    for (const [key, field] of Object.entries(value ?? {})) fieldsOf(field, `${path}.${key}`, found)
  return found
}
