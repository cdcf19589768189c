import { defineContext, Environment, startContext } from 'context-harness'
import { Container } from 'inversify'
import { expect, test } from 'vitest'
import { constant, dynamic } from '../support/inversify'
import { sleep, started } from '../support/started'

const giving = (properties: unknown): any => ({ beforeContextStart: async () => properties })

test('its properties reach later hooks, the container’s factory, modules and children', async () => {
  const seen = []
  const parent = await started({
    properties: { port: 0, host: 'localhost' },
    hooks: [
      giving({ port: 1, user: 'parent' }),
      {
        beforeContextStart: (environment) => ({
          url: `${environment.get<string>('host')}:${environment.get<number>('port')}`,
        }),
      },
      giving(undefined),
    ],
    container: (environment) => (seen.push(environment.get('url')), new Container()),
    modules: [(environment) => constant('url', environment.get('url'))],
  })
  const child = await startContext(defineContext({ properties: { user: 'child' } }), { parent })
  expect([...seen, parent.get('url')]).toEqual(['localhost:1', 'localhost:1'])
  expect(['port', 'user'].map((key) => child.get(Environment).get(key))).toEqual([1, 'child'])
})

test('each start has properties of its own', async () => {
  let starts = 0
  const options = {
    hooks: [
      { beforeContextStart: (environment) => ({ count: environment.get('count', 0) + ++starts }) },
    ],
  }
  const contexts = [await started(options), await started(options)]
  expect(contexts.map(({ environment }) => environment.get('count'))).toEqual([1, 2])
})

test('a failed start closes the hooks that have begun, and no others', async () => {
  const log = []
  const hook = (name: string, fails = false) => ({
    beforeContextStart() {
      log.push(`before ${name}`)
      if (fails) throw new Error('in use')
    },
    onContextClose: () => void log.push(`close ${name}`),
  })
  await expect(started({ hooks: [hook('a'), hook('b', true), hook('c')] })).rejects.toThrow(
    /hooks\[1\].beforeContextStart failed[^]*in use/,
  )
  await expect(
    started({ hooks: [hook('d')], modules: [dynamic('x', () => JSON.parse('{'))] }),
  ).rejects.toThrow('building x')
  expect(log).toEqual(['before a', 'before b', 'close b', 'close a', 'before d', 'close d'])
})

test('one that hangs times out by name, and the start goes no further', async () => {
  const log = []
  const definition = defineContext({
    hooks: [{ beforeContextStart: () => sleep(40).then(() => {}) }],
    container: () => (log.push('container'), new Container()),
  })
  await expect(startContext(definition, { startTimeout: 5 })).rejects.toThrow(
    'hooks[0].beforeContextStart timed out',
  )
  await sleep(60)
  expect(log).toEqual([])
})

test.for([
  [new Map(), 'an instance of a class'],
  [8080, 'a number'],
  [null, 'null'],
] as const)('a result that is no object of properties is refused (%s)', async ([result, words]) => {
  await expect(started({ hooks: [giving(result)] })).rejects.toThrow(
    `It returned ${words}. Return a plain object`,
  )
})

test('a bean’s is not called', async () => {
  const context = await started({ modules: [constant('bean', giving({ port: 1 }))] })
  expect(context.environment.get('port', 'none')).toBe('none')
})
