// Loaded first in a Vitest worker. Node's own `--cpu-prof` writes at exit, when Vitest soon kills the process.
import { mkdirSync, writeFileSync } from 'node:fs'
import { Session } from 'node:inspector'
import { resolve } from 'node:path'

const folder = resolve('profiles')
const session = new Session()
session.connect()
session.post('Profiler.enable')
session.post('Profiler.start')

const send = process.send.bind(process)
process.send = (message, ...rest) => {
  if (message?.type === 'stopped') {
    session.post('Profiler.stop', (_, { profile }) => {
      mkdirSync(folder, { recursive: true })
      writeFileSync(`${folder}/${process.pid}.cpuprofile`, JSON.stringify(profile))
    })
  }
  return send(message, ...rest)
}
