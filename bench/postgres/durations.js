import { writeFileSync } from 'node:fs'

/** Writes down the time that all files spent in their tests and hooks. */
export default class Durations {
  onTestRunEnd(modules) {
    const total = modules.reduce((sum, module) => sum + module.diagnostic().duration, 0)
    writeFileSync('duration.txt', String(total))
  }
}
