// The path handling for Windows, with the paths and URLs that Node makes there.
import { win32 } from 'node:path'
import { pathToFileURL } from 'node:url'
import { expect, test } from 'vitest'
import { urlsOf } from '../../src/internals/main/vite'
import { replayCommand } from '../../src/plugin/run/replay'
import { pathOf, relativePath, slashed } from '../../src/support/source'

const root = win32.join('c:\\', 'My Work', 'shop')
const file = win32.join(root, 'test', 'für 100%.test.ts')
const url = pathToFileURL(file, { windows: true }).href

test('a path and its URL come out as Vitest writes that file', () => {
  const written = 'C:/My Work/shop/test/für 100%.test.ts'
  expect([slashed(file), pathOf(file), pathOf(url)]).toEqual([written, written, written])
  const shared = pathToFileURL('\\\\server\\share\\a b.ts', { windows: true }).href
  expect([pathOf(shared), pathOf('file:///work/a%20b.ts')]).toEqual([
    '//server/share/a b.ts',
    '/work/a b.ts',
  ])
})

test.for([root, root.replace('c:', 'C:'), 'c:\\'])(
  'a path is relative to %s as Node has it',
  (from) => {
    for (const place of [file, file.replace('c:', 'C:'), url])
      expect(relativePath(place, from)).toBe(slashed(win32.relative(from, file)))
  },
)

test('a file outside the root has the URL that Vite gives it', () => {
  expect(urlsOf('C:/libs/a.ts', '/a.ts')).toContain('/@fs/C:/libs/a.ts')
  expect(urlsOf('/libs/a.ts', '/a.ts')).toContain('/@fs/libs/a.ts')
})

test('the replay command suits the shells of each platform', () => {
  const args = ['--project', 'web (unit)']
  expect(replayCommand('R&D/order.txt', args, 'win32')).toBe(
    'cmd /c "set CONTEXT_HARNESS_REPLAY=R^&D/order.txt&& npx vitest run --project web*unit*"',
  )
  expect(replayCommand('R&D/order.txt', args, 'linux')).toBe(
    `CONTEXT_HARNESS_REPLAY='R&D/order.txt' npx vitest run --project 'web (unit)'`,
  )
})
