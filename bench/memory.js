import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { application, testsOf } from './application.js'
import { printTable, project, runVitest } from './tools.js'
import { watching } from './watch.js'

/** Notes a worker's heap after a collection, as each file ends. */
const HEAP_SETUP = `import { appendFileSync } from 'node:fs'
import { afterAll } from 'vitest'
afterAll(() => {
  gc()
  appendFileSync('heap.log', process.pid + ' ' + process.memoryUsage().heapUsed / 2 ** 20 + '\\n')
})`

function heapsIn(root) {
  const lines = readFileSync(join(root, 'heap.log'), 'utf8').trim().split('\n')
  return {
    workers: new Set(lines.map((line) => line.split(' ')[0])).size,
    heaps: lines.map((line) => Number(line.split(' ')[1])),
  }
}

const test = { maxWorkers: 1, execArgv: ['--expose-gc'], setupFiles: ['./heap.ts'] }

function rowOf(title, root) {
  const { workers, heaps } = heapsIn(root)
  const at = (share) => heaps[Math.round(share * (heaps.length - 1))].toFixed(1)
  return [title, workers, at(0.1), at(0.5), at(1)]
}

/** A worker's heap over 500 files on 100 modules, of which every fifth mocks, and over 100 reruns. */
export async function memory() {
  const rows = []
  for (const reload of ['as-needed', 'every-file']) {
    const root = project(
      `memory-${reload}`,
      { plugin: { reload }, test },
      {
        ...application(100, []),
        ...testsOf(
          500,
          100,
          () => 'context',
          (index) => index % 5 === 0,
        ),
        'heap.ts': HEAP_SETUP,
      },
    )
    await runVitest(root, 2500)
    rows.push(rowOf(`500 files with \`'${reload}'\``, root))
  }
  const { root, edit, quit } = await watching('memory-watch', test, { 'heap.ts': HEAP_SETUP })
  for (let rerun = 0; rerun < 100; rerun++) await edit('tax.ts')
  await quit()
  rows.push(rowOf('100 reruns of 4 files on PGlite', root))
  printTable(['Work', 'Workers', 'MiB after a tenth', 'After half', 'At the end'], rows)
}
