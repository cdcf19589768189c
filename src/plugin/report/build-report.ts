import { groupBy } from '../../support/collections.js'
import { FACTS } from '../../vitest/recording/facts.js'
import type { Fact, FileFacts, KeptFact, StartFact } from '../../vitest/recording/facts.js'
import { adviceFor, type Transforms } from './advice.js'
import type {
  ContextReport,
  Recheck,
  Report,
  SharedFailure,
  Start,
  WorkerReport,
} from './report.js'
import { changesIn } from './changes.js'
import { sharedStateIn } from './shared-state.js'

/** One file's facts, with what Vitest knows of it. */
export interface RecordedFile {
  readonly file: string
  readonly project: string
  readonly failed: boolean
  /** The time that went to its environment, its setup files and its imports. */
  readonly loadMs: number
  readonly facts: FileFacts
}

export function factsOf(module: { meta(): object } | undefined): FileFacts | undefined {
  return module && (Reflect.get(module.meta(), FACTS) as FileFacts | undefined)
}

const round = (ms: number): number => Math.round(ms * 10) / 10

export function buildReport(
  recorded: readonly RecordedFile[],
  transforms: Transforms = { modules: 0, ms: 0 },
): Report {
  const files = recorded.toSorted((a, b) => a.facts.began - b.facts.began)
  const byWorker = [...groupBy(files, ({ facts }) => facts.worker).values()]
  const workerIds = new Map(byWorker.map(([first], index) => [first?.facts.worker, index + 1]))
  const events = files.flatMap(({ facts }) => facts.events)
  const canonical = canonicalIds(events)
  const startFacts = files
    .flatMap((file) =>
      file.facts.events.filter((fact) => fact.type === 'start').map((fact) => ({ file, fact })),
    )
    .sort((a, b) => a.fact.at - b.fact.at)

  const contexts = new Map<string, ContextReport>()
  const contextOf = (id: string | undefined): ContextReport | undefined =>
    id === undefined ? undefined : contexts.get(canonical(id))
  for (const fact of events) {
    if (fact.type === 'kept' && !contextOf(fact.context))
      contexts.set(
        canonical(fact.context),
        newContext(contexts.size + 1, fact, contextOf(fact.parent)),
      )
  }
  const byContext = groupBy(startFacts, ({ fact }) => canonical(fact.context))
  const starts = startFacts.map((start): Start => {
    const { file, fact } = start
    const context =
      contextOf(fact.context) ?? newContext(contexts.size + 1, fact, contextOf(fact.parent))
    contexts.set(canonical(fact.context), context)
    count(context, fact)
    // An isolated file's start is the avoidable one, even if it happened to come first.
    const all = byContext.get(canonical(fact.context)) ?? []
    const first = all.find((each) => !each.file.facts.isolated && !each.fact.after) ?? all[0]
    return {
      context: context.id,
      worker: workerIds.get(file.facts.worker) ?? 0,
      file: file.file,
      ...reasonFor(fact, file.facts, start === first),
      failed: fact.failed,
      atMs: round(fact.at - file.facts.runBegan),
      ms: round(fact.ms),
    }
  })

  const list = [...contexts.values()]
  const workers = byWorker.map((own, index): WorkerReport => ({
    id: index + 1,
    project: own[0]?.project ?? '',
    files: own.map(({ file, failed, facts }) => ({
      file,
      contexts: noteUses(file, facts, contextOf, list),
      isolated: facts.isolated ?? null,
      isolatedKind: facts.isolatedKind ?? null,
      failed,
      atMs: round(facts.began - facts.runBegan),
      ms: round(facts.ended - facts.began),
      rewindMs: round(facts.rewindMs ?? 0),
    })),
  }))
  for (const context of list)
    context.files.splice(0, Infinity, ...new Set(context.files.toSorted()))
  const rechecked = files.flatMap(({ file, project, facts: { recheck } }) => {
    if (!recheck) return []
    const { passed, before, excused = passed, error = null, package: name = null } = recheck
    return { before, recheck: { file, project, passed, excused, error, package: name } }
  })
  const rechecks = rechecked.map(({ recheck }) => recheck)
  const sharedFailures = [
    ...rechecked.flatMap(({ before, recheck: { file, project, excused } }) =>
      excused ? { file, project, before } : [],
    ),
    ...workers.flatMap((worker) => uncheckedFailuresOf(worker, rechecks)),
  ]
  return {
    version: 1,
    contexts: list,
    starts,
    workers,
    sharedFailures,
    rechecks,
    advice: adviceFor(list, starts, files, transforms),
    changes: changesIn(events),
    ...sharedStateIn(files.map(({ facts }) => facts)),
  }
}

/** Equal definitions on different lines have different ids, until a worker shows them to be one. */
function canonicalIds(facts: readonly Fact[]): (id: string) => string {
  const merged = new Map<string, string>()
  const canonical = (id: string): string => {
    let root = id
    for (let next; (next = merged.get(root));) root = next
    return root
  }
  for (const fact of facts) {
    if (fact.type !== 'hit') continue
    const [alias, context] = [canonical(fact.alias), canonical(fact.context)]
    if (alias !== context) merged.set(alias, context)
  }
  return canonical
}

function newContext(
  id: number,
  { name, source }: StartFact | KeptFact,
  parent: ContextReport | undefined,
): ContextReport {
  const counts = { starts: 0, hits: 0, failures: 0, startMs: 0 }
  return {
    id,
    name,
    source,
    parent: parent?.id ?? null,
    ...counts,
    files: [],
    slowestBeans: [],
    nearest: null,
    leaks: [],
  }
}

function count(context: ContextReport, fact: StartFact): void {
  context[fact.failed ? 'failures' : 'starts']++
  context.startMs = round(context.startMs + fact.ms)
  if (!context.nearest?.accidental) context.nearest = fact.nearest ?? context.nearest
  if (context.slowestBeans.length > 0) return
  context.slowestBeans = fact.slowestBeans.map(({ name, ms }) => ({ name, ms: round(ms) }))
}

function reasonFor(
  { after }: StartFact,
  { isolated }: FileFacts,
  isFirst: boolean,
): Pick<Start, 'reason' | 'detail'> {
  if (after?.ending === 'stubs' || after?.ending === 'reloaded' || after?.ending === 'changed')
    return { reason: after.ending, detail: after.detail }
  if (after && after.ending !== 'worker-end') {
    return { reason: after.ending, detail: `the last one was closed ${after.detail}` }
  }
  if (isFirst) return { reason: 'first-use', detail: 'no file had needed it yet' }
  if (isolated) return { reason: 'isolated', detail: `the file is isolated, because ${isolated}` }
  return { reason: 'another-worker', detail: 'this worker did not have it yet' }
}

/** Adds a file to its contexts and their parents. Returns the ids of those that it asked for. */
function noteUses(
  file: string,
  { events }: FileFacts,
  contextOf: (id: string) => ContextReport | undefined,
  all: readonly ContextReport[],
): number[] {
  const used = new Set<ContextReport>()
  for (const fact of events) {
    const context = fact.type !== 'change' && contextOf(fact.context)
    if (!context) continue
    if (fact.type === 'start' || fact.type === 'hit') used.add(context)
    if (fact.type === 'hit') context.hits++
    if (fact.type === 'close' && fact.leaks.length > context.leaks.length) {
      context.leaks.splice(0, Infinity, ...fact.leaks)
    }
  }
  const parents = new Set([...used].map(({ parent }) => parent))
  const asked = [...used].map(({ id }) => id).filter((id) => !parents.has(id))
  for (const context of used) {
    context.files.push(file)
    const parent = context.parent === null ? undefined : all[context.parent - 1]
    if (parent) used.add(parent)
  }
  return asked
}

/** Each list is as long as a worker's run, so a worker on which all fails would make very many. */
const MAX_FAILURES_PER_WORKER = 10

/** The files that have failed on a used worker, and of which no recheck has told whether sharing is the cause. */
function uncheckedFailuresOf(
  { files, project }: WorkerReport,
  rechecks: readonly Recheck[],
): SharedFailure[] {
  const rechecked = new Set(
    rechecks.filter((each) => each.project === project).map(({ file }) => file),
  )
  const names = files.map(({ file }) => file)
  return [...files.entries()]
    .filter(([index, { file, failed }]) => failed && index > 0 && !rechecked.has(file))
    .slice(0, MAX_FAILURES_PER_WORKER)
    .map(([index, { file }]) => ({ file, project, before: names.slice(0, index) }))
}
