import { labelOf } from '../../core/definition/definition.js'
import { groupBy, sumOf } from '../../support/collections.js'
import { placeOf } from '../../vitest/recording/facts.js'
import { describeChange } from './changes.js'
import { markup, type Content, type Markup } from './markup.js'
import {
  counted,
  describeLeaks,
  duration,
  remediesFor,
  totalsOf,
  type ContextReport,
  type FileReport,
  type Report,
  type Start,
  type WorkerReport,
} from './report.js'
import { byKindOfReason, describeKind, describeSharing, isolatedIn } from './sharing.js'
import { COLOURS, STYLE } from './style.js'

/** Longer lists are folded, and bars on fuller tracks get no gaps. */
const MANY = 100

/** One page with no script, which asks the network for nothing. */
export function renderHtml(report: Report): string {
  const { starts, startMs } = totalsOf(report)
  const files = report.workers.flatMap((worker) => worker.files)
  const rewindMs = sumOf(files, (file) => file.rewindMs)
  const totals = {
    Files: files.length,
    Contexts: report.contexts.length,
    Starts: starts,
    Reuses: sumOf(report.contexts, (context) => reusesOf(report, context)),
    Rechecks: report.rechecks.length,
    'Spent starting': duration(startMs),
    ...(rewindMs > 0 && { 'Spent rewinding': duration(rewindMs) }),
  }
  return markup`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Context report</title>
<style>${STYLE}</style>
<header><h1>Context report</h1><nav><a href="#findings">Findings</a><a href="#sharing">Sharing</a><a href="#timeline">Timeline</a><a href="#contexts">Contexts</a><a href="#starts">Starts</a></nav></header>
<main>
<dl class="totals">${Object.entries(totals).map(([name, value]) => markup`<div><dt>${name}</dt><dd>${typeof value === 'number' ? value.toLocaleString('en') : value}</dd></div>`)}</dl>
<h2 id="findings">Findings</h2>${findings(report)}
<h2 id="sharing">Sharing</h2>${sharing(report)}
<h2 id="timeline">Timeline</h2>${timeline(report)}
<h2 id="contexts">Contexts</h2>${report.contexts.map((context) => contextSection(report, context))}
<h2 id="starts">Why each start happened</h2>${startsTable(report)}
</main>
</html>
`.text
}

/** Using a child is no hit on its parent, but each file that did not start the parent has reused it. */
function reusesOf({ starts }: Report, { id, hits, files }: ContextReport): number {
  const starters = new Set(starts.flatMap(({ context, file }) => (context === id ? file : [])))
  return Math.max(hits, files.filter((file) => !starters.has(file)).length)
}

const colourOf = (id: number | undefined): string => `c${id ? ((id - 1) % COLOURS) + 1 : 0}`

function nameOf({ contexts }: Report, id: number): Markup {
  return markup`<span class="key ${colourOf(id)}"></span>${contexts[id - 1]?.name} `
}

function table(headings: readonly string[], rows: readonly Content[][]): Markup {
  // The last column is always a time.
  const kind = (index: number): Content => index === headings.length - 1 && markup` class="number"`
  const cells = (row: Content[]): Content =>
    row.map((cell, index) => markup`<td${kind(index)}>${cell}</td>`)
  return markup`<table><thead><tr>${headings.map((text, index) => markup`<th scope="col"${kind(index)}>${text}</th>`)}</tr></thead><tbody>${rows.map((row) => markup`<tr>${cells(row)}</tr>`)}</tbody></table>`
}

function list(items: readonly Content[]): Markup {
  return markup`<ul>${items.map((item) => markup`<li>${item}</li>`)}</ul>`
}

function sharedStateItems({ sharedState, sharedBeans, skippedBeans }: Report): Markup[] {
  const byBean = groupBy(sharedState, ({ bean }) => bean)
  return [
    ...sharedBeans.map(({ bean, isConcurrent }) => {
      const changes = byBean.get(bean) ?? []
      const tests = changes.map(
        ({ path, test, file }) =>
          markup`${test} <span class="soft">${file}: ${placeOf(bean, path)}</span>`,
      )
      return markup`<details><summary><span class="bad">Shared state:</span> ${bean} changed during ${counted(changes.length, 'test')}${isConcurrent && ', some of which ran together'}</summary>${list(tests)}</details>`
    }),
    ...remediesFor(sharedBeans).map((remedy) => markup`${remedy}`),
    ...skippedBeans.map((bean) => markup`<b>Skipped:</b> ${bean} is too large to compare.`),
  ]
}

function findings(report: Report): Markup {
  const { advice, contexts, sharedFailures } = report
  const items = [
    ...sharedStateItems(report),
    ...sharedFailures.map(
      ({ file, before }) =>
        markup`<details><summary><span class="bad">Failed:</span> ${file}, on a worker that had run ${before.length > 0 ? counted(before.length, 'file') : 'files in an earlier run'}</summary>${list(before)}</details>`,
    ),
    ...contexts
      .filter(({ leaks }) => leaks.length > 0)
      .map(
        (context) =>
          markup`<span class="bad">Leak:</span> ${labelOf(context)} left ${describeLeaks(context.leaks)} open after it closed.`,
      ),
    ...report.changes.map(
      (change) => markup`<b>Made anew:</b> ${describeChange(change).replaceAll('`', '')}`,
    ),
    ...advice.map(
      ({ text, estimatedMs }) =>
        markup`<b>To save an estimated ${duration(estimatedMs)}:</b> ${text.replaceAll('`', '')}`,
    ),
  ]
  return items.length > 0
    ? list(items)
    : markup`<p>None: no start was needless, and no leak was seen.</p>`
}

function sharing(report: Report): Markup {
  const isolated = byKindOfReason(isolatedIn(report)).map((kind) => {
    const text = markup`<b>Isolated:</b> ${describeKind(kind).replaceAll('`', '')}`
    const all = kind.files.map(
      ({ file, reason }) => markup`${file} <span class="soft">${reason}</span>`,
    )
    return all.length > 1 ? markup`<details><summary>${text}</summary>${list(all)}</details>` : text
  })
  const rechecks = report.rechecks.map(({ file, passed, excused }) => {
    const bad = passed
      ? 'passed when it ran again, so its failure stands'
      : 'failed on a new one too'
    const outcome =
      passed && excused ? 'passed on a new one' : markup`<span class="bad">${bad}</span>`
    return markup`<b>Rechecked:</b> ${file} failed on a used worker, and ${outcome}.`
  })
  return markup`<p>${describeSharing(report)[0]}.</p>${list([...isolated, ...rechecks])}`
}

interface Lane {
  readonly title: string
  readonly workers: WorkerReport[]
}

/** A lane for each shared worker. Isolated files each had their own, so they are packed. */
function lanesOf(workers: readonly WorkerReport[]): Lane[] {
  const shared: Lane[] = []
  const isolated: Lane[] = []
  const endOf = ({ workers: own }: Lane): number => {
    const last = own.at(-1)?.files.at(-1)
    return last ? last.atMs + last.ms : 0
  }
  for (const worker of workers) {
    const [first] = worker.files
    const project = worker.project && ` (${worker.project})`
    if (!first?.isolated) shared.push({ title: `Worker ${worker.id}${project}`, workers: [worker] })
    else {
      const lane = isolated.find((each) => endOf(each) <= first.atMs)
      if (lane) lane.workers.push(worker)
      else isolated.push({ title: 'Isolated, a worker for each file', workers: [worker] })
    }
  }
  return [...shared, ...isolated]
}

function timeline(report: Report): Markup {
  const all = report.workers.flatMap((worker) => worker.files)
  const end = all.reduce((latest, file) => Math.max(latest, file.atMs + file.ms), 1)
  const startsByWorker = groupBy(report.starts, ({ worker }) => String(worker))
  const bar = ({ atMs, ms }: FileReport | Start, classes: string, title: string): Markup => {
    const percent = (part: number): string => `${((part / end) * 100).toFixed(3)}%`
    return markup`<i class="${classes}" style="left:${percent(atMs)};width:${percent(ms)}" title="${title}, ${duration(ms)}"></i>`
  }
  const lanes = lanesOf(report.workers).map(({ title, workers }) => {
    const files = workers.flatMap((worker) => worker.files)
    const starts = workers.flatMap(({ id }) => startsByWorker.get(String(id)) ?? [])
    const rows = files.map(({ file, failed, contexts, isolated, ms, rewindMs }) => [
      [
        file,
        failed && markup` <span class="bad">failed</span>`,
        rewindMs > 0 && markup` <span class="soft">${duration(rewindMs)} rewinding</span>`,
      ],
      [
        contexts.map((id) => nameOf(report, id)),
        isolated && markup`<span class="soft">isolated, because ${isolated}</span>`,
      ],
      duration(ms),
    ])
    const figures = `${counted(files.length, 'file')}, ${counted(starts.length, 'start')}`
    return markup`<details><summary>${title} <span class="soft">${figures}</span></summary>${table(['File', 'Context', 'Time'], rows)}</details>
<div class="track${files.length <= MANY && ' sparse'}" role="img" aria-label="${title}: ${figures}">${[
      files.map((file) =>
        bar(file, `${colourOf(file.contexts[0])}${file.failed ? ' failed' : ''}`, file.file),
      ),
      starts.map((start) =>
        bar(
          start,
          `start ${colourOf(start.context)}`,
          `Start of ${report.contexts[start.context - 1]?.name}`,
        ),
      ),
    ]}</div>`
  })
  const ticks = [0, 1, 2, 3, 4].map((step) => markup`<span>${duration((end * step) / 4)}</span>`)
  return markup`<p class="soft">Thick bars are files, and thin bars are starts, in their context's colour. Open a worker to list its files.</p>${lanes}<div class="axis soft">${ticks}</div>`
}

function contextSection(report: Report, context: ContextReport): Markup {
  const { id, source, parent, starts, failures, startMs, files, slowestBeans, nearest } = context
  const figures = [
    counted(starts, 'start'),
    counted(reusesOf(report, context), 'reuse'),
    counted(files.length, 'file'),
    duration(startMs),
  ]
  const beans = slowestBeans.map(({ name, ms }) => [name, duration(ms)])
  return markup`<details class="context"><summary>${nameOf(report, id)}<span class="soft">${source}</span>${failures > 0 && markup` <span class="bad">failed to start</span>`}<span class="figures">${figures.join(' · ')}</span></summary><div>${[
    parent !== null && markup`<p>A child of ${nameOf(report, parent)}</p>`,
    nearest && markup`<h3>Nearest definition: ${labelOf(nearest)}</h3>${list(nearest.differences)}`,
    beans.length > 0 && markup`<h3>Slowest beans</h3>${table(['Bean', 'Own time'], beans)}`,
    markup`<h3>Files</h3>${list(files)}`,
  ]}</div></details>`
}

function startsTable(report: Report): Markup {
  const rows = report.starts.map(({ context, worker, file, reason, detail, failed, ms }) => [
    [nameOf(report, context), failed && markup`<span class="bad">failed</span>`],
    markup`${file} <span class="soft">on worker&nbsp;${worker}</span>`,
    markup`<b>${reason.replace('-', ' ')}</b>: ${detail.replaceAll('`', '')}`,
    duration(ms),
  ])
  const whole = table(['Context', 'For', 'Reason', 'Time'], rows)
  return rows.length > MANY
    ? markup`<details><summary>${counted(rows.length, 'start')}</summary>${whole}</details>`
    : whole
}
