import { writeFileSync } from 'node:fs'

/** Writes down the time that all files spent in their tests and hooks, and that of each test. */
export default class Durations {
  onTestRunEnd(modules) {
    const total = modules.reduce((sum, module) => sum + module.diagnostic().duration, 0)
    const tests = modules.flatMap((module) => [...module.children.allTests()])
    const each = tests.map((test) => test.diagnostic().duration)
    writeFileSync('durations.json', JSON.stringify({ total, each }))
  }
}
