// Whether a second worker is worth its start, judged by the note that the last run has left.
import { mkdtempSync, readdirSync, writeFileSync } from 'node:fs'
import { availableParallelism } from 'node:os'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { StartCosts } from '../../src/plugin/run/start-costs'

vi.mock(import('node:os'), async (actual) => ({
  ...(await actual()),
  availableParallelism: vi.fn(),
}))

/** The costs for a second run of four files, whose first has had these times. */
function afterOneRun({
  cpuMs = 3000,
  fileMs = 50,
  cores = 2,
  families = 'aaaa',
  cache = {} as any,
}) {
  vi.mocked(availableParallelism).mockReturnValue(cores)
  const root = mkdtempSync('.tmp/projects/costs-')
  const spec = { project: { name: '', vitest: { config: { cache, root } } } }
  const files: any = families.split('').map((family, index) => ({ name: `${index}`, family, spec }))
  const first = StartCosts.of(files)
  expect(first.isEnough(1)).toBe(false)
  first.noteStart({}, { ms: 3000, cpuMs })
  for (const ms of [3000 + fileMs, fileMs, fileMs, fileMs]) first.noteFile(ms)
  return { root, again: (some = files) => StartCosts.of(some), files }
}

test('one worker is enough where its start keeps the cores busy and the files are quick', () => {
  expect(afterOneRun({}).again().isEnough(1)).toBe(true)
})

test.for([
  ['the start only waits', { cpuMs: 100 }],
  ['the files take long', { fileMs: 1500 }],
  ['there are cores to spare', { cores: 3 }],
  ['each has a context of its own', { families: 'abab' }],
  ['the cache is off', { cache: false }],
] as const)('it is not where %s', ([, options]) => {
  expect(afterOneRun(options).again().isEnough(1)).toBe(false)
})

test('a note counts neither for other files nor once it is damaged, and a run of one file keeps none', () => {
  const { root, again, files } = afterOneRun({})
  expect([again(files.slice(1)).isEnough(1), again(files.slice(3))]).toEqual([false, undefined])
  const folder = join(root, 'node_modules/.cache/context-harness/starts')
  writeFileSync(join(folder, readdirSync(folder)[0]), 'soon')
  expect(again().isEnough(1)).toBe(false)
})

test('the second worker joins after all if the run is late by a whole start', () => {
  vi.useFakeTimers()
  onTestFinished(() => void vi.useRealTimers())
  const costs = afterOneRun({}).again()
  const answers = [0, 6000, 300].map((ms) => (vi.advanceTimersByTime(ms), costs.isEnough(1)))
  expect(answers).toEqual([true, true, false])
})
