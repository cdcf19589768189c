import type { TestSpecification } from 'vitest/node'
import type { Drain } from '../../internals/main/pool.js'
import { ContextError } from '../../support/errors.js'
import { groupBy } from '../../support/collections.js'
import { environmentOf, type PlannedFile } from '../plan/plan.js'
import { expectedMs, Schedule, type Policy } from './schedule.js'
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

/**
 * Vitest gives each free place to the next file's project. With the projects taking turns, each gets one worker
 * before any gets a second, so fewer have to start. The files that the plugin does not run keep their places.
 */
export function inTurns(
  specs: readonly TestSpecification[],
  files: readonly PlannedFile[],
): TestSpecification[] {
  const projects = [...groupBy(files, ({ spec }) => spec.project.name).values()]
  const turns = projects
    .sort((a, b) => expectedMs(b) - expectedMs(a))
    .flatMap((own) => own.map(({ spec }, turn) => ({ spec, turn })))
    .sort((a, b) => a.turn - b.turn)
    .reverse()
  const planned = new Set(files.map(({ spec }) => spec))
  return specs.map((spec) => (planned.has(spec) ? (turns.pop()?.spec ?? spec) : spec))
}

function expectFiles({ transforms }: Run, files: readonly PlannedFile[]): void {
  for (const [name, own] of groupBy(files, ({ environment }) => environment.name))
    transforms.expect(name, [
      ...(own[0]?.setupFiles ?? []),
      ...own.map(({ spec }) => spec.moduleId),
    ])
}
