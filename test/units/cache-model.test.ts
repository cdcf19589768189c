// Leases that overlap at random cannot be had from tests and suites, so this drives the cache itself.
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { ContextCache } from '../../src/core/cache/context-cache'
import { defineContext } from '../../src/core/context/define-context'
import { definitionOf } from '../../src/core/definition/definition'

const FAULTS = ['none', 'none', 'none', 'none', 'start', 'close', 'pause', 'resume']
const scenario = fc.record({
  maxContexts: fc.integer({ min: 1, max: 4 }),
  contexts: fc.array(fc.record({ parent: fc.nat(), fault: fc.constantFrom(...FAULTS) }), {
    minLength: 1,
    maxLength: 7,
  }),
  steps: fc.array(
    fc.tuple(
      fc.constantFrom('lease', 'lease', 'lease two', 'release', 'release', 'dirty', 'sweep'),
      fc.nat(),
    ),
    { minLength: 10, maxLength: 40 },
  ),
})

test('a leased context is never closed, each start has one close, and children close before parents', async () => {
  const property = fc.asyncProperty(scenario, async ({ maxContexts, contexts, steps }) => {
    const open = new Set<any>()
    const leases = []
    const violations = []
    const failedStarts = []
    const isWithin = (context, ancestor) =>
      context && (context === ancestor || isWithin(context.parent, ancestor))
    const isLeased = (context) => leases.some((lease) => isWithin(lease.context.handle, context))

    const definitions = []
    for (const [index, { parent, fault }] of contexts.entries()) {
      const step = async (name) => {
        await Promise.resolve()
        if (fault === name) throw new Error(`planted in ${name}`)
      }
      const hooks = {
        onContextStart(context) {
          open.add(context)
          if (fault === 'start') failedStarts.push(index)
          return step('start')
        },
        onContextPause(context) {
          if (isLeased(context)) violations.push('paused while leased')
          return step('pause')
        },
        onContextResume: () => step('resume'),
        onContextClose(context) {
          if (!open.delete(context)) violations.push('closed twice')
          if (isLeased(context)) violations.push('closed while leased')
          if ([...open].some((other) => other.parent === context))
            violations.push('closed before a child')
          return step('close')
        },
      }
      const outer = definitions[parent % (index + 2)]
      definitions.push(defineContext({ hooks: [hooks], ...(outer && { parent: outer }) }))
    }

    const cache = new ContextCache({
      starting: (_, __, start) => start(),
      reused() {},
      closed() {},
      isUnneeded: () => false,
    })
    cache.limits = { ...cache.limits, maxContexts }
    const lease = async (pick) => {
      const definition = definitionOf('', definitions[pick % definitions.length])
      const got = await cache
        .acquire(definition, { visitor: {} })
        .catch((error) => void expect(error.message).toContain('planted in start'))
      if (!got) return
      leases.push(got)
      expect([got.context.definition.key, got.context.dirtiedBy]).toEqual([
        definition.key,
        undefined,
      ])
    }
    for (const [action, pick] of steps) {
      if (action === 'lease') await lease(pick)
      if (action === 'lease two') await Promise.all([lease(pick), lease(pick >> 1)])
      if (action === 'release') leases.splice(pick % leases.length, 1)[0]?.release()
      if (action === 'dirty')
        cache.contexts()[pick % cache.contexts().length]?.markDirty('by the model')
      if (action === 'sweep') await cache.sweep()
      for (const { context } of leases)
        expect(context.lineage.map(({ state }) => state)).toEqual(
          context.lineage.map(() => 'running'),
        )
      expect(cache.stats.size).toBe(open.size)
    }

    for (const each of leases.splice(0)) each.release()
    await cache.closeAll()
    expect([violations, open.size]).toEqual([[], 0])
    expect(failedStarts).toEqual([...new Set(failedStarts)])
  })
  await fc.assert(property, { seed: 7, numRuns: 200 })
})
