// @module-tag slow
import { ContextHolder, defineContext, startContext } from 'context-harness'
import { rebindHolder, testContext } from 'context-harness/vitest'
import fc from 'fast-check'
import { Container } from 'inversify'
import { expect, test } from 'vitest'
import { classOf, moduleOf, resolverOf, sync } from '../support/inversify'
import { silenceNotices } from '../support/started'

const app = testContext(defineContext({ name: 'host' }))

const KINDS = ['class', 'dynamic', 'holder', 'transient', 'constant', 'alias'] as const

/** Each node needs only earlier ones. The first `inParent` nodes are bound in a parent context. */
const scenario = fc.record({
  nodes: fc.array(
    fc.record({ kind: fc.constantFrom(...KINDS), needs: fc.array(fc.nat(), { maxLength: 3 }) }),
    { minLength: 2, maxLength: 12 },
  ),
  inParent: fc.nat(12),
  lazy: fc.boolean(),
  warmed: fc.array(fc.nat(), { maxLength: 4 }),
  overrides: fc.array(fc.nat(), { minLength: 1, maxLength: 4 }),
})

function graphOf(raw) {
  return raw.map(({ kind, needs }, index) => {
    const wanted = index === 0 || kind === 'constant' ? [] : needs.map((need) => need % index)
    const isAlias = kind === 'alias' && wanted.length > 0
    return {
      id: `n${index}`,
      kind: kind === 'alias' && !isAlias ? 'class' : kind,
      needs: isAlias ? wanted.slice(0, 1) : wanted,
    }
  })
}

/** Every bean passes a call on to all that it holds, and notes that its real code has run. */
const ran: string[] = []
function run() {
  ran.push(this.id)
  for (const need of this.needs) need.run()
}
const fakeOf = (id: string) => ({ id: `fake ${id}`, needs: [], run() {} })

function modulesOf(
  nodes,
  { overridden = new Set(), holder = ContextHolder as any, destroyed = [] } = {},
) {
  return moduleOf((bind) => {
    for (const { id, kind, needs } of nodes) {
      const ids = needs.map((need) => `n${need}`)
      const build = (from) => ({ id, run, needs: ids.map((need) => from.get(need)) })
      const keep = (binding) =>
        binding.inSingletonScope().onDeactivation((bean) => void destroyed.push(bean))
      const type = () => Object.assign(classOf(id, ...ids).prototype, { id, run }).constructor
      if (overridden.has(id)) bind(id).toConstantValue(fakeOf(id))
      else if (kind === 'constant') bind(id).toConstantValue({ id, run, needs: [] })
      else if (kind === 'alias') bind(id).toService(ids[0])
      else if (kind === 'transient') bind(id).to(type())
      else if (kind === 'class') keep(bind(id).to(type()))
      else
        keep(
          bind(id).toDynamicValue((context) =>
            build(kind === 'holder' ? holder : resolverOf(context)),
          ),
        )
    }
  })
}

const targetIn = (nodes, node) =>
  node.kind === 'alias' ? targetIn(nodes, nodes[node.needs[0]]) : node

const shapeOf = (bean) => `${bean.id}(${bean.needs.map(shapeOf).join()})`

test('a layer resolves what a fresh container would, shares the rest, and leaves no trace', async () => {
  const property = fc.asyncProperty(
    scenario,
    async ({ nodes: raw, inParent, lazy, warmed, overrides }) => {
      const nodes = graphOf(raw)
      const at = (index) => nodes[index % nodes.length]
      const destroyed = []
      const parent = defineContext({
        modules: [modulesOf(nodes.slice(0, inParent), { destroyed })],
        lazy,
      })
      const context = await startContext(
        defineContext({ parent, modules: [modulesOf(nodes.slice(inParent), { destroyed })], lazy }),
      )
      const fresh = (overridden) => {
        const container = new Container()
        sync(container, 'load', modulesOf(nodes, { overridden, holder: container }))
        return nodes.map(({ id }) => shapeOf(container.get(id)))
      }
      const before = new Map((lazy ? warmed.map(at) : nodes).map(({ id }) => [id, context.get(id)]))

      const undo: any = await rebindHolder(context)
      const targetOf = (node) => targetIn(nodes, node)
      const overridden = new Set()
      for (const node of overrides.map(at)) {
        overridden.add(targetOf(node).id)
        await app.override(node.id, fakeOf(targetOf(node).id))
      }
      const inLayer = nodes.map(({ id }) => app.get(id))
      expect(inLayer.map(shapeOf)).toEqual(fresh(overridden))
      await undo()

      const after = nodes.map(({ id }) => context.get(id))
      expect(after.map(shapeOf)).toEqual(fresh(new Set()))
      for (const [index, { id, kind }] of nodes.entries()) {
        if (kind === 'transient' || kind === 'alias') continue
        const holdsOverride = shapeOf(inLayer[index]).includes('fake')
        expect(inLayer[index] === after[index]).toBe(!holdsOverride)
        expect(destroyed.filter((bean) => bean === inLayer[index])).toHaveLength(
          holdsOverride && !overridden.has(id) ? 1 : 0,
        )
        if (before.has(id)) expect(after[index]).toBe(before.get(id))
      }
      await context.close()
    },
  )
  await fc.assert(property, { seed: 4, numRuns: 400 })
})

test('no call reaches a real method behind its double, and none is lost after it', async () => {
  silenceNotices()
  const kinds = fc.array(fc.constantFrom('override', 'mock', 'stub', 'renew'), {
    minLength: 4,
    maxLength: 4,
  })
  const property = fc.asyncProperty(
    scenario,
    kinds,
    async ({ nodes: raw, inParent, lazy, warmed, overrides }, how) => {
      const nodes = graphOf(raw)
      const at = (index) => nodes[index % nodes.length]
      const parent = defineContext({ modules: [modulesOf(nodes.slice(0, inParent))], lazy })
      const context = await startContext(
        defineContext({ parent, modules: [modulesOf(nodes.slice(inParent))], lazy }),
      )
      // These stand for old timers and listeners: they hold real beans, which the test never looks up.
      const old = (lazy ? warmed.map(at) : nodes).map(({ id }) => context.get<any>(id))
      const runAll = (beans) => {
        ran.length = 0
        for (const bean of beans) bean.run()
        return [...ran]
      }
      const before = runAll(old)

      const undo = await rebindHolder(context)
      const doubled = new Set<string>()
      for (const [index, node] of overrides.map(at).entries()) {
        const { id, kind } = targetIn(nodes, node)
        if (how[index] === 'renew') {
          if (kind !== 'constant' && !doubled.has(id)) await app.renew(node.id)
          continue
        }
        doubled.add(id)
        await (how[index] === 'override'
          ? app.override(node.id, fakeOf(id))
          : app[how[index]](node.id))
      }
      const reached = runAll([...old, ...nodes.map(({ id }) => app.get(id))])
      expect(reached.filter((id) => doubled.has(id))).toEqual([])
      await undo()

      expect(runAll(old)).toEqual(before)
      await context.close()
    },
  )
  await fc.assert(property, { seed: 12, numRuns: 400 })
})
