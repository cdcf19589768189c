import type { RunnerTestFile } from 'vitest'
import { instructions } from '../../internals/worker/state.js'
import { lifeCycle } from '../../isolation/life-cycle.js'
import type { Part } from '../../isolation/parts.js'
import { now, real } from '../../support/real-time.js'
import { FACTS, type FileFacts } from './facts.js'

export const clock = (): number => real('performance').timeOrigin + now()

const { workerId } = lifeCycle.join('facts', (): Part & { workerId: string } => ({
  // Shards on several machines are merged. A UUID would cost each worker the load of `node:crypto`.
  workerId: `${clock()}-${Math.random()}`,
  aroundSuite(suite, run) {
    const before = lifeCycle.rewindMs
    return run().finally(() => {
      const facts = factsOfFile(suite.file)
      if (!facts) return
      facts.ended = clock()
      facts.rewindMs = lifeCycle.rewindMs - before
    })
  },
}))

/** The facts of a file, which begin with the first call. There are none without the plugin. */
export function factsOfFile({ meta }: RunnerTestFile): FileFacts | undefined {
  const plan = instructions()
  if (plan && !(FACTS in meta)) {
    const began = clock()
    const { isolated, runBegan } = plan
    const facts: FileFacts = {
      worker: workerId,
      isolated: isolated?.text,
      isolatedKind: isolated?.kind,
      runBegan,
      began,
      ended: began,
      events: [],
    }
    Object.assign(meta, { [FACTS]: facts })
  }
  return Reflect.get(meta, FACTS) as FileFacts | undefined
}
