import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { TARGETS } from '../../src/internals/targets'

const read = (path: string) => readFileSync(path, 'utf8')
const filesIn = (folder: string, ending: string) =>
  readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith(ending) && !name.includes('node_modules'))
    .map((name) => join(folder, name))
const pages = ['README.md', 'CHANGELOG.md', 'CONTRIBUTING.md', ...filesIn('docs', '.md')]

/** Code without its layout. */
const squeezed = (code: string) => code.replaceAll(/\s|,(?=\s*[)\]}])/g, '').replace(/,$/, '')

// An example that begins with its path is a whole file, which other tests paste and run.
test.for(pages)('each example in %s is quoted from code that the tests run', (page) => {
  const sources = [...filesIn('fixtures', '.ts'), ...filesIn('test', '.ts')].map((path) =>
    squeezed(read(path)),
  )
  const examples = [...read(page).matchAll(/```ts\n(?!\/\/ \S+\.ts\n)([^]*?)```/g)].map(
    ([, code]) => code,
  )
  expect(
    examples.filter((code) => !sources.some((source) => source.includes(squeezed(code)))),
  ).toEqual([])
})

test.for(pages)('each link in %s leads somewhere', (page) => {
  const anchorsOf = (path) =>
    [...read(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replaceAll(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    )
  const broken = [...read(page).matchAll(/\]\(([^)#]*)#?([^)]*)\)/g)].filter(([, file, anchor]) => {
    const path = file ? join(dirname(page), file) : page
    return !existsSync(path) || (anchor && !anchorsOf(path).includes(anchor))
  })
  expect(broken.map(([link]) => link)).toEqual([])
})

test('each message that the troubleshooting page lists is in the source', () => {
  const source = filesIn('src', '.ts').map(read).join()
  const firstCells = [...read('docs/troubleshooting.md').matchAll(/^\| (`.*?) +\|/gm)].map(
    ([, cell]) => cell,
  )
  const messages = firstCells.flatMap((cell) =>
    [...cell.matchAll(/`(.*?)`/g)].map(([, message]) => message),
  )
  expect(messages.length).toBeGreaterThan(10)
  expect(messages.filter((message) => !source.includes(message))).toEqual([])
})

test('the manual lists every method of Vitest that is patched', () => {
  const page = read('docs/how-it-works.md')
  const patched = Object.values(TARGETS).flatMap((each) => ('patches' in each ? each.patches : []))
  const names = patched.map((path) => path.split('.').at(-1))
  expect(names.filter((name) => !new RegExp(`[\`.]${name}\``).test(page))).toEqual([])
})
