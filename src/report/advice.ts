import { labelOf } from '../definition/definition.js'
import { groupBy } from '../support/group-by.js'
import { counted, type Advice, type ContextReport, type Reason, type Start } from './report.js'

/** What would have made a start needless. First uses, and other workers' in parallel, are not. */
const REMEDIES: Partial<Record<Reason, string>> = {
  evicted: 'Raise `maxContexts`',
  dirtied: 'Use an override, `perTest` or a reset in place of dirtying',
  closed: 'Leave cached contexts open',
  isolated: 'Let isolated files share a worker',
  stubs: 'Move stubs to a setup file, or into the tests that need them',
  container: 'Make the container in a factory, so that each context has its own',
}

const timeOf = (starts: readonly Start[]): number =>
  Math.round(starts.reduce((ms, start) => ms + start.ms, 0))

/** The changes that would save time, by the time that the starts which they avoid took. */
export function adviceFor(contexts: readonly ContextReport[], starts: readonly Start[]): Advice[] {
  const repeats = [...groupBy(starts, ({ reason }) => reason).values()].flatMap((alike) => {
    const costliest = alike.reduce((most, start) => (start.ms > most.ms ? start : most))
    const remedy = REMEDIES[costliest.reason]
    const context = contexts[costliest.context - 1]
    if (!remedy || !context) return []
    const example = `${labelOf(context)} in ${costliest.file}: ${costliest.detail}`
    return [
      {
        text: `${remedy}. That caused ${counted(alike.length, 'start')}, such as ${example}.`,
        estimatedMs: timeOf(alike),
      },
    ]
  })

  const lookalikes = contexts.filter(({ nearest }) => nearest?.accidental)
  const merges = [...groupBy(lookalikes, ({ nearest }) => `${nearest?.source}`).values()].flatMap(
    (alike) => {
      const [context] = alike
      if (!context?.nearest) return []
      const more = alike.length > 1 ? ` So do ${alike.length - 1} more.` : ''
      const text =
        `Define ${labelOf(context)} and ${labelOf(context.nearest)} once, in a shared module. ` +
        `They differ only in that ${context.nearest.differences.join(', and ')}.${more}`
      return [{ text, estimatedMs: Math.round(alike.reduce((ms, each) => ms + each.startMs, 0)) }]
    },
  )
  return [...repeats, ...merges].sort((a, b) => b.estimatedMs - a.estimatedMs)
}
