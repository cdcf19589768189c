import type { Vitest } from 'vitest/node'
import type { Attempt } from './attempt.js'

/** A row of the live summary that Vitest's reporters keep in a terminal. */
interface Row {
  completed: number
  total: number
}

interface WithSummary {
  readonly summary?: { readonly runningModules?: Map<string, Row> }
}

const TICK_MS = 100
const TICKS_FOR_A_LINE = 100

/**
 * Shows how far a file has got while its results are held back: in the live summary if there is one, or
 * else as a line now and then. Returns the way to stop.
 */
export function showProgress(
  vitest: Vitest,
  taskId: string,
  name: string,
  attempt: Attempt,
): () => void {
  const reporters = Reflect.get(vitest, 'reporters') as WithSummary[]
  const rows = (): Row[] =>
    reporters.flatMap(({ summary }) => summary?.runningModules?.get(taskId) ?? [])
  let ticks = 0
  const timer = setInterval(() => {
    const { completed, total } = attempt.progress
    for (const row of rows()) Object.assign(row, { completed, total })
    if (++ticks % TICKS_FOR_A_LINE === 0 && rows().length === 0)
      vitest.logger.warn(
        `context-harness: ${name} is still running, and has finished ${completed} of ${total} tests`,
      )
  }, TICK_MS)
  return () => {
    clearInterval(timer)
    // The reporters count for themselves once they get the results.
    for (const row of rows()) Object.assign(row, { completed: 0, total: 0 })
  }
}
