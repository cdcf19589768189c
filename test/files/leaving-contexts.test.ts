// @module-tag slow
// An earlier file's context pauses or closes after the running file has loaded. What it takes back must not
// cost that file its own value in the same place. Plain Vitest, with each file isolated, gives the answers.
import { expect, test } from 'vitest'
import { config, Project } from '../support/project'

interface Place {
  read: (name: string) => string
  stub: (name: string, value: string) => string
  assign?: (name: string, value: string) => string
  undo: string
}

const PLACES: Record<string, Place> = {
  global: {
    read: (name) => `globalThis.${name}`,
    stub: (name, value) => `vi.stubGlobal('${name}', '${value}')`,
    assign: (name, value) => `globalThis.${name} = '${value}'`,
    undo: 'vi.unstubAllGlobals()',
  },
  variable: {
    read: (name) => `process.env.${name}`,
    stub: (name, value) => `vi.stubEnv('${name}', '${value}')`,
    assign: (name, value) => `process.env.${name} = '${value}'`,
    undo: 'vi.unstubAllEnvs()',
  },
  method: {
    read: (name) => `require('target').${name}()`,
    stub: (name, value) => `vi.spyOn(require('target'), '${name}').mockReturnValue('${value}')`,
    undo: 'vi.restoreAllMocks()',
  },
}

/** How a context takes a place and gives it back, and how the next file takes it as it loads. */
function ways({ read, stub, assign }: Place, name: string) {
  const stubs = { start: stub(name, 'start'), leave: '' }
  const assigns = assign && { start: assign(name, 'start'), leave: `delete ${read(name)}` }
  return {
    file: { ...stubs, top: stub(name, 'file') },
    equal: { ...stubs, top: stub(name, 'start') },
    module: { ...stubs, top: `import './${name}-stubs'` },
    common: { start: `await import('./${name}-stubs')`, top: `import './${name}-stubs'` },
    ...(!assign && {
      heir: {
        ...stubs,
        top: `const heir = Object.create(require('target'))
          vi.spyOn(heir, '${name}').mockReturnValue('file')`,
        own: `heir.${name}() + ', ' + ${read(name)}`,
      },
    }),
    ...(assign && {
      assigned: { ...stubs, top: assign(name, 'file') },
      hooks: { ...assigns, top: stub(name, 'file') },
      both: { ...assigns, top: assign(name, 'file') },
      // What the context has found, and gives back, is a value of its own files.
      found: {
        ownTop: `import './${name}-stubs'`,
        start: `found = ${read(name)}; ${assigns.start}`,
        leave: `${read(name)} = found`,
      },
    }),
  }
}

function files() {
  const all = { 'other.ts': `export default defineContext({ name: 'other' })` }
  const methods = []
  for (const [kind, place] of Object.entries(PLACES)) {
    for (const way of Object.keys(ways(place, ''))) {
      const name = `${kind}_${way}`
      const { start, leave = '', top, ownTop, own } = ways(place, name)[way]
      const looks = (when: string, at = place.read(name)) => `log('${name} ${when}: ' + ${at})`
      const file = (
        context: string,
        body: string,
        first = '',
      ) => `import context from './${context}'
        ${first}
        testContext(context)
        test('looks', () => { ${body} })`
      methods.push(`exports.${name} = () => 'real'`)
      Object.assign(all, {
        [`${name}-stubs.ts`]: place.stub(name, 'module'),
        [`${name}.ts`]: `let found
          const [take, leave] = [async () => { ${start} }, () => { ${leave} }]
          export default defineContext({ name: '${name}', hooks: [{
            onContextStart: take, onContextResume: ${leave ? 'take' : 'undefined'}, onContextPause: leave, onContextClose: leave }] })`,
        [`${name}.1.test.ts`]: file(name, looks('on the context'), ownTop),
        [`${name}.2.test.ts`]: file(
          'other',
          `${looks('in the next file', own)}; ${place.undo}; ${looks('once undone', own)}`,
          top,
        ),
        [`${name}.3.test.ts`]: file('other', looks('in the file after')),
        // A context that no later file needs would close with its file.
        [`${name}.4.test.ts`]: file(name, looks('on the context again'), ownTop),
      })
    }
  }
  return {
    ...all,
    'evicts.ts': `setupContexts({ maxContexts: 1 })`,
    'node_modules/target/package.json': '{}',
    'node_modules/target/index.js': methods.join('\n'),
  }
}

test('a file keeps its own values, and leaves none behind', { timeout: 240_000 }, async () => {
  const project = new Project(files())
  const run = (options: Parameters<typeof config>[0], ...filters: string[]) => {
    project.write({ 'vitest.config.js': config({ ...options, inOrder: true }) })
    return project.pass(...filters)
  }
  // Alone, the fourth file of each four is the first one again.
  const plain = await run({ test: 'isolate: true, maxWorkers: 2' }, '.1.', '.2.', '.3.')
  const again = plain.log.filter((line) => line.includes(' on the context:'))
  const alone = [...plain.log, ...again.map((line) => line.replace(':', ' again:'))].toSorted()
  // Under the limit of one, each context closes where it would have paused.
  for (const test of ['', `setupFiles: ['./evicts.ts']`]) {
    const { log, output } = await run({ plugin: '', test })
    // The two that assign a variable as they load are isolated.
    expect(output).toContain('ran on 3 workers, with 2 isolated')
    expect(log.toSorted(), test).toEqual(alone)
  }
})
