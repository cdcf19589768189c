// @module-tag slow
import { existsSync, writeFileSync } from 'node:fs'
import { delimiter, join, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { chromium, type Browser } from 'playwright-core'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { renderHtml } from '../../src/plugin/report/html'
import { POSTGRES, projectOn } from '../support/databases'
import { config, fileOn, filesOf, packageOf, Project } from '../support/project'

const onPath = process.env.PATH.split(delimiter).map((folder) => join(folder, 'chromium'))
const executablePath = (process.env.CHROMIUM ? [process.env.CHROMIUM] : onPath).find((path) =>
  existsSync(path),
)
if (!executablePath) {
  process.stderr.write(
    'Skipping the tests of the HTML report: put chromium on the PATH, or its path in CHROMIUM.\n',
  )
}

const HOSTILE = '<img src=x onerror=alert(1)></title>"&'

describe.skipIf(!executablePath)('the HTML report', () => {
  let browser: Browser
  let project: Project

  beforeAll(async () => {
    project = new Project({
      'vitest.config.js': config({
        plugin: `{ report: { html: 'report.html', json: 'report.json' } }`,
      }),
      'contexts.ts': `export const a = define('${HOSTILE}', { modules: [dynamic('SlowBean', () => sleep(30))] })`,
      ...filesOf(3, (index) => fileOn('a', index === 0 ? 'app.markDirty()' : '')),
      '<b>plain.test.ts': `test('x', () => {})`,
    })
    await project.pass('--sequence.shuffle.files', '--sequence.seed=1')
    browser = await chromium.launch({ executablePath })
  })
  afterAll(() => browser?.close())

  async function open(name = 'report.html', options = {}) {
    const page = await browser.newPage(options)
    const requests = []
    page.on('request', (request) => void requests.push(request.url()))
    await page.goto(pathToFileURL(resolve(project.root, name)).href)
    return { page, requests }
  }

  test('shows a real run, asks for nothing, and keeps names as text', async () => {
    const { page, requests } = await open()
    expect(await page.locator('.context summary').innerText()).toContain(HOSTILE)
    expect(await page.locator('main').textContent()).toContain('<b>plain.test.ts')
    expect([requests.length, await page.locator('img, script').count()]).toEqual([1, 0])
    expect([
      await page.locator('.track').count(),
      await page.locator('.track i:not(.start)').count(),
    ]).toEqual([2, 4])
  })

  test('opens a context’s files and slowest beans by keyboard', async () => {
    const { page } = await open()
    const bean = page.getByRole('cell', { name: 'SlowBean' })
    expect(await bean.isVisible()).toBe(false)
    for (
      let presses = 0;
      presses < 20 && (await page.locator('.context summary:focus').count()) === 0;
      presses++
    ) {
      await page.keyboard.press('Tab')
    }
    await page.keyboard.press('Enter')
    expect([await bean.isVisible(), await page.locator('.context li').count()]).toEqual([true, 3])
  })

  test.for(['light', 'dark'])('has readable text in %s, and fits a phone', async (colorScheme) => {
    const { page } = await open('report.html', {
      colorScheme,
      viewport: { width: 375, height: 700 },
    })
    const { background, colours, overflow } = await page.evaluate<any>(`({
      background: getComputedStyle(document.body).backgroundColor,
      colours: [...new Set([...document.querySelectorAll('body *')].map((each) => getComputedStyle(each).color))],
      overflow: document.documentElement.scrollWidth - innerWidth,
    })`)
    const luminance = (colour: string) => {
      const [r, g, b] = colour
        .match(/\d+/g)
        .map((channel) => ((Number(channel) / 255 + 0.055) / 1.055) ** 2.4)
      return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05
    }
    const contrasts = colours.map((colour) => luminance(colour) / luminance(background))
    expect(
      Math.min(...contrasts.map((ratio) => (colorScheme === 'dark' ? ratio : 1 / ratio))),
    ).toBeGreaterThan(4.5)
    expect(overflow).toBeLessThanOrEqual(0)
  })

  test('says how files were shared, which were rechecked, and that a parent was reused', async () => {
    const spoiling = `expect((await import('counter')).next()).toBe(1)`
    const other = new Project({
      'vitest.config.js': config({
        plugin: `{ report: { html: 'report.html' } }`,
        recheck: true,
        inOrder: true,
      }),
      'contexts.ts': `export const a = define('shop', { parent: define('database') })`,
      ...filesOf(4, (index) => fileOn('a', index % 3 ? '' : spoiling)),
      'plain.test.ts': `test('x', () => {})`,
      ...packageOf('counter', { 'index.js': 'let last = 0; export const next = () => ++last' }),
    })
    await other.pass()
    const { page } = await open(join(other.root, 'report.html'))
    expect(await page.locator('#sharing + p').innerText()).toBe(
      '5 files ran on 3 workers, with 1 isolated.',
    )
    expect(await page.locator('#sharing + p + ul li').allInnerTexts()).toEqual([
      expect.stringContaining('Isolated: plain.test.ts, because it uses no context. Set reload'),
      'Rechecked: f003.test.ts failed on a used worker, and passed on a new one.',
    ])
    expect(await page.locator('.context summary').first().innerText()).toMatch(
      /database[^]*2 starts · 2 reuses · 4 files/,
    )
    expect(await page.locator('.totals').innerText()).not.toContain('rewinding')
  })

  test.skipIf(!POSTGRES.server)('shows the time spent rewinding', async () => {
    const other = await projectOn(
      POSTGRES,
      { 'a.test.ts': `test('x', () => write('a'))` },
      { plugin: `{ report: { html: 'report.html', json: 'report.json' } }` },
    )
    await other.pass()
    const [{ rewindMs, ms }] = JSON.parse(other.read('report.json')).workers[0].files
    expect([rewindMs > 0, rewindMs <= ms]).toEqual([true, true])
    const { page } = await open(join(other.root, 'report.html'))
    expect(await page.locator('.totals').innerText()).toMatch(/Spent rewinding\s+[\d.]+ m?s/)
  })

  test('stays a few screens long with 4,000 files, half of them isolated', async () => {
    const report = JSON.parse(project.read('report.json'))
    const file = (index, isolated) => ({
      file: `f${index}.test.ts`,
      contexts: [1],
      isolated,
      failed: false,
      atMs: index * 10,
      ms: 9,
    })
    const shared = {
      id: 1,
      project: '',
      files: Array.from({ length: 2000 }, (_, index) => file(index, null)),
    }
    const isolated = shared.files.map((_, index) => ({
      id: index + 2,
      project: '',
      files: [file(index, 'it mocks modules')],
    }))
    const starts = isolated.map(({ id }) => ({ ...report.starts[0], worker: id }))
    writeFileSync(
      join(project.root, 'large.html'),
      renderHtml({ ...report, starts, workers: [shared, ...isolated] }),
    )
    const { page } = await open('large.html')
    expect(await page.locator('.track i:not(.start)').count()).toBe(4000)
    expect(await page.evaluate<number>('document.documentElement.scrollHeight')).toBeLessThan(2000)
  })
})
