// Does the same to a context and to a plain container of the same Inversify, and compares all that
// can be seen. DIFFERENTIAL_CASES and DIFFERENTIAL_SEED make it longer, or different.
import { defineContext, startContext } from 'context-harness'
import { rebindHolder, testContext } from 'context-harness/vitest'
import fc from 'fast-check'
import { Container } from 'inversify'
import { beforeAll, expect, test } from 'vitest'
import {
  childOf,
  destroysAfterRestore,
  forgetPlansAndFailures,
  keepModulesInSnapshots,
  major,
  sync,
} from '../support/inversify'
import { withLayers, withoutLayers } from '../support/scenarios'
import { normalised, World } from '../support/world'

const cases = Number(process.env.DIFFERENTIAL_CASES ?? 600)
const run = { numRuns: cases / 2, seed: Number(process.env.DIFFERENTIAL_SEED ?? 11) }
const timeout = Math.max(120_000, cases * 100)
const canRestore = destroysAfterRestore()
const app = testContext(defineContext({ name: 'host' }))

// A plain container drops the promises of async beans that fail.
beforeAll(() => {
  const listeners = process.listeners('unhandledRejection')
  process.removeAllListeners('unhandledRejection').on('unhandledRejection', () => {})
  return () => {
    process.removeAllListeners('unhandledRejection')
    for (const listener of listeners) process.on('unhandledRejection', listener)
  }
})

function plainWorld(scenario, options = {}) {
  const world = new World(scenario, options)
  const parent = new Container()
  const root = scenario.inParent > 0 ? childOf(parent) : parent
  sync(parent, 'load', world.parentModule())
  sync(root, 'load', world.rootModule(), world.modules[0])
  world.growFrom(root)
  return async (step) => {
    for (const container of [parent, ...world.containers]) forgetPlansAndFailures(container)
    keepModulesInSnapshots(root)
    return world.take(step)
  }
}

async function contextWorld(scenario, options = {}, more = {}) {
  const world = new World(scenario, options)
  const { lazy = true } = scenario
  const parent = defineContext({ modules: [world.parentModule()], lazy })
  const modules = [world.rootModule(), world.modules[0]]
  const context = await startContext(
    defineContext({ ...(scenario.inParent > 0 && { parent }), modules, lazy, ...more }),
  )
  world.growFrom(context.container)
  world.front = context
  const take = (step) => {
    // What the application's own containers plan after a change of theirs is Inversify's affair.
    for (const container of world.containers.slice(1)) forgetPlansAndFailures(container, false)
    return world.take(step)
  }
  return { world, context, take }
}

/** Counts what the cases came to, so that a generator which only makes failures cannot pass. */
function tally() {
  const counts = { steps: 0, threw: 0, skipped: 0 }
  return {
    counts,
    add: ({ result }) => (counts.steps++, (counts.threw += Number(result === 'throws'))),
    check(title: string) {
      if (process.env.DIFFERENTIAL_CASES) console.log(`${title}, Inversify ${major}:`, counts)
      expect(counts.threw).toBeLessThan(counts.steps / 2)
      expect(counts.skipped).toBeLessThan(run.numRuns / 2)
    },
  }
}

test(
  'a lazy context returns, builds, destroys and refuses what a plain container does',
  { timeout },
  async () => {
    const seen = tally()
    const property = fc.asyncProperty(withoutLayers, async (raw) => {
      const whole = normalised(raw, false)
      const scenario = holdsFactory(whole, whole.steps) ? inOneContext(whole) : whole
      const plain = plainWorld(scenario)
      const { context, take } = await contextWorld(scenario)
      const steps = scenario.steps
        .map(scenario.step)
        .filter(({ action }) => canRestore || action !== 'restore')
      try {
        for (const [index, step] of steps.entries()) {
          const expected = await plain(step)
          seen.add(expected)
          same(await take(step), expected, scenario, steps.slice(0, index + 1))
        }
      } finally {
        await context.close()
      }
    })
    await fc.assert(property, run)
    seen.check('Without layers')
  },
)

test(
  'each layer answers as a new plain container with its changes, whatever came before it',
  { timeout },
  async () => {
    const seen = tally()
    const property = fc.asyncProperty(withLayers, async (raw) => {
      const scenario = withoutHiddenAskers(withoutShadows(normalised(raw, true)))
      const declared = [...scenario.parent, ...scenario.root, ...scenario.modules[0].bindings]
      const soleOf = (id: number) => {
        const [only, ...others] = declared.filter((binding) => binding.id === id)
        if (others.length > 0) return undefined
        return only.kind === 'alias' ? soleOf(only.needs[0].id) : only
      }
      const perTest = scenario.perTest.filter((id) =>
        /^(class|dynamic|async)$/.test(soleOf(id)?.kind),
      )
      const started = await contextWorld(
        scenario,
        { ignoresRequests: true },
        { perTest: perTest.map((id) => `n${id}`) },
      ).catch((error) => {
        // An eager start refuses a singleton that cannot be built, asked for or not.
        if (scenario.lazy || error.name !== 'ContextStartError') throw error
      })
      if (!started) return void seen.counts.skipped++

      const { world, context, take } = started
      const history = []
      try {
        for (const [position, layer] of scenario.layers.entries()) {
          const isCold = scenario.lazy && position === 0
          const steps = stepsOf(layer, scenario, isCold)
          const edited = steps.flatMap((step) => editedBy(step, scenario))
          const overrides = layer.overrides.filter(
            (id) => soleOf(id) && !edited.some((each) => each >= id && each <= soleOf(id).id),
          )
          const fakes = new Set(overrides.map((id) => soleOf(id).id))
          const plain = plainWorld(scenario, { fakes, ignoresRequests: true })
          history.push({ overrides, perTest, lazy: scenario.lazy })

          const close = await rebindHolder(context)
          try {
            world.forgetIdentities()
            for (const id of overrides) await app.override(`n${id}`, World.fake(soleOf(id).id))
            for (const step of steps) {
              history.push(step)
              const [expected, actual] = [await plain(step), await take(step)]
              seen.add(expected)
              // Shared beans were built before, and outlive what a test unbinds.
              const visible = ({ result, events }) => ({
                result,
                events: events.filter((event) => isCold && event.startsWith('build')),
              })
              same(visible(actual), visible(expected), scenario, history)
            }
          } finally {
            await close()
          }
        }
      } finally {
        await context.close()
      }
      expect([...world.destructions.values()].filter((times) => times > 1)).toEqual([])
    })
    await fc.assert(property, run)
    seen.check('With layers')
  },
)

/** Whether any binding, of those that these steps make too, needs a factory. */
function holdsFactory(scenario, steps) {
  const all = [
    ...scenario.parent,
    ...scenario.root,
    ...scenario.modules.flatMap(({ bindings }) => bindings),
    ...steps.flatMap((step) => scenario.step(step).binding ?? []),
  ]
  const isFactory = ({ id }) => all.some((each) => each.id === id && each.kind === 'factory')
  return all.some(({ needs, kind }) => kind !== 'factory' && needs.some(isFactory))
}

/** A parent context's singleton holds the parent's factory, whichever child asks for it. */
function inOneContext(scenario) {
  return { ...scenario, root: [...scenario.parent, ...scenario.root], parent: [], inParent: 0 }
}

/** A shared singleton keeps what it was built from, whichever child container asks for it later. */
function withoutShadows(scenario) {
  const edits = scenario.layers.flatMap((layer) => [...layer.edits, ...(layer.undone ?? [])])
  const inChildren = scenario.inChildren.filter(([{ id }]) => id === 0)
  if (!holdsFactory(scenario, edits)) return { ...scenario, inChildren }
  const layers = scenario.layers.map((layer) => ({
    ...layer,
    lookUps: layer.lookUps.map((step) => ({ ...step, at: 0 })),
  }))
  return inOneContext({ ...scenario, layers })
}

/** An eager start cannot know beforehand what a dynamic value will be the first to ask for. */
function withoutHiddenAskers(scenario) {
  const all = [...scenario.parent, ...scenario.root, ...scenario.modules[0].bindings]
  const looksUp = ({ kind, needs }) =>
    needs.length > 0 && /dynamic|async/.test(kind === 'alias' && major === 6 ? 'dynamic' : kind)
  const varies = ({ when }) => /parent named|ancestor/.test(when)
  return all.some(looksUp) && all.some(varies) ? { ...scenario, lazy: true } : scenario
}

/** Changes come before the look-ups, since in a test they also reach the beans that are built. */
function stepsOf({ edits, undone, lookUps }, scenario, isCold: boolean) {
  const onRoot = (step) => ({ ...scenario.step(step), at: 0 })
  const gets = lookUps.map((step) => {
    const isSync = /^get(All)?$/.test(step.action)
    return isSync && scenario.hasAsync && !isCold
      ? { ...step, action: `${step.action}Async` }
      : step
  })
  if (!undone) return [...edits.map(onRoot), ...gets]
  const [before, between] = [
    gets.slice(0, 1),
    isCold && undone.length === 0 ? gets.slice(1, 3) : [],
  ]
  const [snapshot, restore] = ['snapshot', 'restore'].map((action) => ({ action, at: 0 }))
  return [
    ...edits.map(onRoot),
    ...before,
    snapshot,
    ...undone.map(onRoot),
    ...between,
    restore,
    ...gets,
  ]
}

function editedBy({ action, id, binding }, scenario): number[] {
  if (action.includes('load')) return scenario.modules[id % 2].bindings.map((each) => each.id)
  return action.includes('bind') ? [binding?.id ?? id] : []
}

function same(actual, expected, scenario, steps) {
  if (JSON.stringify(actual) === JSON.stringify(expected)) return
  const usual = ['none', 'always', 'one', false, undefined]
  const brief = (value) =>
    JSON.stringify(value, (_, field) => (usual.includes(field) ? undefined : field)).replaceAll(
      '"',
      '',
    )
  const { parent, root, inChildren, modules } = scenario
  const story = Object.entries({ parent, root, inChildren, modules, steps }).map(
    ([key, items]: any) => [`${key}:`, ...items.map(brief)].join('\n  '),
  )
  throw new Error([...story, `context: ${brief(actual)}`, `plain:   ${brief(expected)}`].join('\n'))
}
