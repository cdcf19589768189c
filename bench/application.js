// A made-up application of any size, whose time goes to imports, and its tests.
import { range, testFiles } from './tools.js'

const FEATURE_SIZE = 30

export const PACKAGES = ['fastify', 'express', 'knex', 'kysely', 'drizzle-orm', 'typeorm']

/** A class that needs the one before it in its feature, and one of the first feature. */
function service(index, packages) {
  const needs =
    index % FEATURE_SIZE === 0 ? [] : [...new Set([index - 1, (index % FEATURE_SIZE) - 1])]
  const library = packages[Math.floor(index / 7) % packages.length]
  const method = (n) => `  total${n}(lines: Line[]): number {
    const kept = lines.filter(({ count }) => count > ${n}).map((line) => ({ ...line, net: line.net * line.count }))
    if (kept.some(({ net }) => net < 0)) throw new Error(\`Service${index} got a line below zero at \${now()}\`)
    return kept.reduce((sum, { net }) => sum + net, ${n})
  }`
  return `import { inject, injectable } from 'inversify'
import { now } from './clock'
${library && index % 7 === 0 ? `export * as library from '${library}'` : ''}
${needs.map((n) => `import { Service${n} } from './service${n}'`).join('\n')}
interface Line { net: number; count: number }
@injectable()
export class Service${index} {
  constructor(${needs.map((n) => `@inject(Service${n}) readonly service${n}: Service${n}`).join(', ')}) {}
  stamp() { return now() }
${range(6).map(method).join('\n')}
}`
}

/** The first `beans` of its classes are bound. */
export function application(modules, packages, beans = modules) {
  return {
    ...Object.fromEntries(range(modules).map((n) => [`service${n}.ts`, service(n, packages)])),
    'clock.ts': `export const now = () => 'real'`,
    'services.ts': `import { ContainerModule } from 'inversify'
${range(modules)
  .map((n) => `import { Service${n} } from './service${n}'`)
  .join('\n')}
export const all = [${range(modules)
      .map((n) => `Service${n}`)
      .join()}]
export const beans = all.slice(0, ${beans})
export const services = new ContainerModule(({ bind }) => {
  for (const each of beans) bind(each).toSelf().inSingletonScope()
})`,
    'contexts.ts': `import { defineContext } from 'context-harness'
import { services } from './services'
export const whole = defineContext({ name: 'whole', modules: [services] })`,
  }
}

const GET = {
  unit: `const get = (Service) => new Service()`,
  container: `import { Container } from 'inversify'
import { services } from './services'
const container = new Container()
container.load(services)
const get = (id) => container.get(id)`,
  context: `import { testContext } from 'context-harness/vitest'
import { whole } from './contexts'
const app = testContext(whole)
const get = (id) => app.get(id)`,
}

/** Files of 5 tests. `kindOf` says how each gets its service, and `mocks` whether it mocks the clock. */
export const testsOf = (files, modules, kindOf, mocks = () => false) =>
  testFiles(files, (index) => {
    const n = modules - 1 - ((index * 7) % modules)
    return `import { expect, test, vi } from 'vitest'
import { Service${n} } from './service${n}'
${GET[kindOf(index)]}
${mocks(index) ? `vi.mock('./clock', () => ({ now: () => 'mock' }))` : ''}
test.for([1, 2, 3, 4, 5])('adds %i', (net) => {
  expect(get(Service${n}).total0([{ net, count: 2 }])).toBe(2 * net)
  expect(get(Service${n}).stamp()).toBe('${mocks(index) ? 'mock' : 'real'}')
})`
  })
