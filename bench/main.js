import { availableParallelism, cpus } from 'node:os'
import { check, checkSize } from './check.js'
import { memory } from './memory.js'
import { micro } from './micro.js'
import { mixed } from './mixed-soak.js'
import { noIsolate } from './no-isolate.js'
import { postgres } from './postgres.js'
import { dom, growth, imports, manyFiles, unshared } from './peers.js'
import { mocks, recheck, small } from './reload.js'
import { state } from './shared-state.js'
import { soak } from './soak.js'
import { originals, seeds, stores } from './stores.js'
import { floor, suites } from './suites.js'
import { installPackage } from './tools.js'
import { watch } from './watch.js'

const PARTS = {
  'no-isolate': noIsolate,
  suites,
  floor,
  check,
  'check-size': checkSize,
  mocks,
  imports,
  dom,
  unshared,
  growth,
  files: manyFiles,
  small,
  recheck,
  watch,
  micro,
  postgres,
  stores,
  seeds,
  originals,
  state,
  memory,
  mixed,
  soak,
}
/** These take about 20 minutes. The others run only by their names. */
const USUAL = ['no-isolate', 'suites', 'small', 'seeds']
const chosen = process.argv.length > 2 ? process.argv.slice(2) : USUAL
const unknown = chosen.find((name) => !Object.hasOwn(PARTS, name))
if (unknown)
  throw new Error(`There is no benchmark "${unknown}". Use ${Object.keys(PARTS).join(', ')}.`)

console.log(`Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0].model}`)
installPackage()
for (const name of chosen) await PARTS[name]()
