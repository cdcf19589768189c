// Says where the time of a Vitest worker goes. Also a command: node bench/profile.js FOLDER
import { readdirSync, readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { printTable, runVitest } from './tools.js'

const OURS = /context-harness\/dist\//
/** A wrapper of ours hands on to these, and their time would be spent without it. */
const HANDS_ON = /\/node_modules\/(@?vitest|vite)\/|^node:internal\/modules\//
/** These wrap a function that the project's code has called. */
const WRAPPERS = /^(defineProperty|on|addEventListener|removeEventListener|reading|wrapper)$/

/** Vitest's options that have each worker write its profile into the folder `profiles`. */
export const PROFILING = { execArgv: ['--import', new URL('profiler.js', import.meta.url).href] }

/** Runs the project that `make` writes for some options of Vitest's, and returns the folder of its profiles. */
export async function profiled(make, tests) {
  const root = make(PROFILING)
  rmSync(join(root, 'profiles'), { recursive: true, force: true })
  await runVitest(root, tests)
  return join(root, 'profiles')
}

/** Whose work a frame begins. Nothing if it only works for its caller, as Node and jsdom do. */
function ownerOf({ url, functionName }, isUnderOurs) {
  // Only the harness turns on Node's hooks for promises.
  if (OURS.test(url) || /^node:.*(async_hooks|promise_hooks)/.test(url)) return 'the harness'
  if (functionName.startsWith('(') && !url) return functionName
  // The harness only hands on Vitest's call to compile a module.
  if (url === 'node:vm') return "Node's loaders"
  const library = /.*\/node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(url)?.[1]
  if (
    isUnderOurs &&
    !HANDS_ON.test(url) &&
    (library || !url.includes('/') || url.startsWith('node:'))
  )
    return undefined
  if (url.startsWith('node:internal/modules/')) return "Node's loaders"
  return library ?? (url && !url.startsWith('node:') ? 'the project' : undefined)
}

function* profilesIn(folder) {
  for (const name of readdirSync(folder).filter((each) => each.endsWith('.cpuprofile'))) {
    const profile = JSON.parse(readFileSync(join(folder, name), 'utf8'))
    yield { ...profile, byId: new Map(profile.nodes.map((node) => [node.id, node])) }
  }
}

/** Milliseconds by owner, and those of the harness by its innermost function. */
export function readProfiles(folder) {
  const [owners, functions] = [new Map(), new Map()]
  const add = (map, key, ms) => map.set(key, (map.get(key) ?? 0) + ms)
  for (const { nodes, samples, timeDeltas, byId } of profilesIn(folder)) {
    const open = [Object.assign(nodes[0], { owner: 'Node' })]
    for (const { owner, own, children = [] } of open) {
      for (const child of children.map((id) => byId.get(id))) {
        const { url, functionName } = child.callFrame
        const isUnderOurs = owner === 'the harness' && !WRAPPERS.test(own)
        child.owner = ownerOf(child.callFrame, isUnderOurs) ?? owner
        const isOurs = OURS.test(url) && functionName
        child.own = isOurs ? functionName : child.owner === owner ? own : 'hooks for promises'
        open.push(child)
      }
    }
    samples.forEach((id, index) => {
      const { owner, own } = byId.get(id)
      add(owners, owner, timeDeltas[index] / 1000)
      if (owner === 'the harness') add(functions, own, timeDeltas[index] / 1000)
    })
  }
  return { owners, functions }
}

/** The milliseconds spent in the functions of one name, with all that they call. */
export function timeIn(folder, functionName) {
  let ms = 0
  for (const { nodes, samples, timeDeltas, byId } of profilesIn(folder)) {
    const inside = new Set(nodes.filter((node) => node.callFrame.functionName === functionName))
    for (const { children = [] } of inside) for (const id of children) inside.add(byId.get(id))
    samples.forEach((id, index) => inside.has(byId.get(id)) && (ms += timeDeltas[index] / 1000))
  }
  return ms
}

const busyMs = (owners) =>
  [...owners].reduce((sum, [name, ms]) => sum + (name === '(idle)' ? 0 : ms), 0)

/** Of the time in which the workers were busy. */
export function shareOfHarness(folder) {
  const { owners } = readProfiles(folder)
  return `${((100 * owners.get('the harness')) / busyMs(owners)).toFixed(0)}%`
}

/** Prints the largest shares of the time in which the workers were busy. */
export function printProfiles(folder, rows = 8) {
  const { owners, functions } = readProfiles(folder)
  const idle = owners.get('(idle)') ?? 0
  owners.delete('(idle)')
  const busy = busyMs(owners)
  console.log(`\nThe workers were busy for ${busy.toFixed(0)} ms, and idle for ${idle.toFixed(0)}.`)
  const parts = { 'Whose time': owners, "The harness's function": functions }
  for (const [title, times] of Object.entries(parts)) {
    const top = [...times].sort(([, a], [, b]) => b - a)
    printTable(
      [title, 'ms', '% of busy'],
      top
        .filter(([name], index) => index < rows || name === 'the harness')
        .map(([name, ms]) => [name, ms.toFixed(0), ((100 * ms) / busy).toFixed(1)]),
    )
  }
}

if (process.argv[1] === fileURLToPath(import.meta.url))
  printProfiles(process.argv[2], Number(process.argv[3] ?? 8))
