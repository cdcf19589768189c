// Random projects whose packages, modules, contexts and files set things up, change each other's state, and load each other in many ways.
// Each file logs what it finds. No two parts change the same place, since a repeated value goes unseen.
import fc from 'fast-check'

/** What a part can set up, as code: by itself, or with a call into Vitest. */
const DIRECT = [
  (who: string) => `globalThis.by_${who} = 1`,
  (who: string) => `Math.by_${who} = 1`,
  (who: string) => `process.env.by_${who} = 1`,
  (who: string) => `process.getBuiltinModule('node:os').by_${who} = 1`,
  (who: string) => `process.on('SIGUSR2', function by_${who}() {})`,
]
const CALLS = [
  (who: string) => `vi.stubGlobal('by_${who}', 1)`,
  (who: string) => `vi.stubEnv('by_${who}', '1')`,
  (who: string) => `expect.extend({ by_${who}: () => ({ pass: true }) })`,
]

const SEE = `import os from 'node:os'
export function see(point, ...states) {
  const isMark = (name) => name.startsWith('by_')
  const names = [globalThis, Math, process.env, os, Object.getPrototypeOf(expect(1))].flatMap((place) =>
    Object.getOwnPropertyNames(place).filter((name) => isMark(name) && place[name]))
  const listeners = process.listeners('SIGUSR2').map(({ name }) => name).filter(isMark)
  log(point)
  for (const name of [...names, ...listeners, ...states.flat().map((each) => 'state ' + each)]) log(point + ' has ' + name)
}`

const named = (prefix: string, length: number) =>
  Array.from({ length }, (_, index) => `${prefix}${index}`)

/** Ways to keep a list. Each gives an object with `add` and `all`. */
const LISTS = [
  `{ items: [], add(item) { this.items.push(item) }, all() { return this.items } }`,
  `new (class { #items = new Set(); add(item) { this.#items.add(item) } all() { return [...this.#items] } })()`,
  `((text = '') => ({ add: (item) => (text += item), all: () => (text ? [text] : []) }))()`,
  `class List { static items = []; static add(item) { List.items = [...List.items, item] } static all() { return List.items } }`,
]

export function randomProject(seed: number) {
  const numbers = fc.sample(fc.noBias(fc.nat(9999)), { seed, numRuns: 5000 })
  const next = () => numbers.pop() / 10_000
  const pick = <T>(items: T[]) => items[Math.floor(next() * items.length)]
  const maybe = (chance: number, code: () => string) => (next() < chance ? `${code()};` : '')

  const packages = named('package', 5)
  const modules = named('./module', 10)
  const imports = (names: string[]) =>
    names.map((name) => maybe(0.12, () => `import '${name}'`)).join('')
  const loads = (names: string[]) =>
    maybe(0.25, () => `await import('${pick([...names, ...packages])}')`) +
    maybe(0.15, () => `require('${pick(packages.slice(3))}')`)
  const setsUp = (who: string, ways = [...DIRECT, ...CALLS]) =>
    maybe(0.6, () => pick(ways)(who.replace('./', '')))

  const changes = (who: string, chance: number, lists: string[]) =>
    maybe(chance, () => `${pick(lists)}.add('${who}')`)

  const files: Record<string, string> = { 'see.ts': SEE }
  for (const [index, name] of packages.entries()) {
    files[`node_modules/${name}/package.json`] = index < 3 ? '{ "type": "module" }' : '{}'
    files[`node_modules/${name}/index.js`] = pick(DIRECT)(name)
  }
  for (const [index, name] of modules.entries()) {
    const below = modules.slice(0, index)
    const other = pick(below)
    const registers = maybe(
      index && 0.2,
      () => `import { list as other } from '${other}'; other.add('${name}')`,
    )
    files[`${name}.ts`] =
      `${imports([...below, ...packages])} ${registers} ${setsUp(name)} ${loads(below)}
      export const list = ${pick(LISTS)}`
  }
  const contexts = named('context', 3)
  for (const [index, name] of contexts.entries()) {
    const parent = maybe(index && 0.5, () => `import parent from './${contexts[index - 1]}'`)
    const used = pick(modules)
    files[`${name}.ts`] = `${parent} ${imports([...modules, ...packages])}
      export { list } from '${used}'
      export default defineContext({ name: '${name}', ${parent && 'parent,'} lazy: ${next() < 0.3},
        modules: [dynamic('bean', () => (${pick(LISTS)})), dynamic('copy', (get) => [...get('bean').all()]),
          () => constant('constant', ${pick(LISTS)})],
        hooks: [{ async onContextStart() { ${setsUp(name)} ${loads(modules)} } }] })`
  }
  files['setup.ts'] = `${imports([...modules, ...packages])} ${setsUp('setup')}`
  for (const name of named('file', 12)) {
    const options = next() < 0.2 ? `{ dirties: 'after-all' }` : '{}'
    files[`${name}.test.ts`] = `import { see } from './see'
      import context, { list } from './${pick(contexts)}'
      import { list as other } from '${pick(modules.slice(0, 5))}'
      ${imports([...modules, ...packages])}
      ${maybe(0.1, () => `vi.mock('${pick(modules)}', () => ({ list: { add() {}, all: () => ['mock'] } }))`)}
      see('${name} after its imports', list.all(), other.all()); ${changes(name, 0.1, ['list', 'other'])} ${maybe(0.5, () => setsUp(name))} ${loads(modules)}
      const app = testContext(context, ${options})
      const states = () => [list, other, app.get('bean'), app.get('constant')].map((each) => each.all())
      test('first', async () => {
        see('${name} in its first test', ...states(), app.get('copy'));
        ${changes(`${name}_test`, 0.6, ['list', 'other', `app.get('bean')`, `app.get('bean')`, `app.get('constant')`])} ${setsUp(`${name}_test`)} ${loads(modules)}
        ${maybe(0.1, () => `vi.resetModules(); ${loads(modules)}`)}
        ${maybe(0.1, () => 'vi.unstubAllGlobals().unstubAllEnvs()')}
      })
      test('second', () => see('${name} in its second test', ...states(), app.get('copy')))`
  }
  return files
}
