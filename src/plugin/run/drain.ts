import type { Drain } from '../../internals/main/pool.js'
import { ContextError } from '../../support/errors.js'
import { groupBy } from '../../support/maps.js'
import { environmentOf, type PlannedFile } from '../plan/plan.js'
import { Schedule, type Policy } from './schedule.js'
import type { Run } from './run.js'
import { WorkerLoop } from './worker-loop.js'

/** Makes the function by which each of Vitest's workers takes its share of a project's files. */
export function drainOf(run: Run, files: readonly PlannedFile[], policy: Policy): Drain {
  const schedules = new Map<string, Schedule>()
  // A given order holds across environments.
  const parts = groupBy(files, (file) => (policy.order === 'by-context' ? environmentOf(file) : ''))
  for (const members of parts.values()) {
    const schedule = new Schedule(members, policy)
    for (const { spec } of members) schedules.set(spec.moduleId, schedule)
  }
  let hasBegun = false
  return async (paths, host) => {
    // Only now, since Vitest may run other projects first, and the global setup may write modules.
    if (!hasBegun) expectFiles(run, files)
    hasBegun = true
    for (const schedule of new Set(paths.map((path) => schedules.get(path)))) {
      if (!schedule)
        throw new ContextError(`Vitest asked for a file that was not planned: ${paths.join(', ')}`)
      await new WorkerLoop(run, schedule, host).work()
    }
  }
}

function expectFiles({ transforms }: Run, files: readonly PlannedFile[]): void {
  for (const [name, own] of groupBy(files, ({ environment }) => environment.name))
    transforms.expect(name, [
      ...(own[0]?.setupFiles ?? []),
      ...own.map(({ spec }) => spec.moduleId),
    ])
}
