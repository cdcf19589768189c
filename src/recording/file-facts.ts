import { randomUUID } from 'node:crypto'
import type { RunnerTestFile } from 'vitest'
import { now, real } from '../support/deadline.js'
import { processGlobal } from '../support/globals.js'
import { instructions } from '../worker/worker.js'
import { FACTS, type FileFacts } from './facts.js'

export const clock = (): number => real('performance').timeOrigin + now()

const workerId = processGlobal('worker-id', randomUUID)

/** The facts of a file, which begin with the first call. There are none without the plugin. */
export function factsOfFile({ meta }: RunnerTestFile): FileFacts | undefined {
  const plan = instructions()
  if (plan && !(FACTS in meta)) {
    const began = clock()
    const { isolated, runBegan } = plan
    const facts: FileFacts = {
      worker: workerId,
      isolated,
      runBegan,
      began,
      ended: began,
      events: [],
    }
    Object.assign(meta, { [FACTS]: facts })
  }
  return Reflect.get(meta, FACTS) as FileFacts | undefined
}
