// @vitest-environment jsdom
import { ContextHolder, defineContext } from 'context-harness'
import { testContext } from 'context-harness/vitest'
import { Container, ContainerModule } from 'inversify'
import * as sprotty from 'sprotty'
import { describe, expect, test, vi } from 'vitest'

const { TYPES } = sprotty

function container() {
  const made = new Container()
  sprotty.loadDefaultModules(made)
  return made
}

const diagram = new ContainerModule((bind, unbind, isBound, rebind) => {
  const binder = { bind, unbind, isBound, rebind }
  bind(TYPES.ModelSource).to(sprotty.LocalModelSource).inSingletonScope()
  sprotty.configureModelElement(binder, 'graph', sprotty.SGraphImpl, sprotty.SGraphView)
  sprotty.configureModelElement(binder, 'node', sprotty.SNodeImpl, sprotty.RectangularNodeView)
  sprotty.configureViewerOptions(binder, { baseDiv: 'diagram', needsClientLayout: false })
})

// Its defaults bind singletons that only some configurations can build.
const editor = defineContext({ name: 'sprotty', container, modules: [diagram], lazy: true })

async function draw(id: string) {
  document.body.innerHTML = '<div id="diagram"></div>'
  const node = { type: 'node', id, position: { x: 0, y: 0 }, size: { width: 9, height: 9 } }
  await ContextHolder.get<any>(TYPES.ModelSource).setModel({
    type: 'graph',
    id: 'root',
    children: [node],
  })
}

const contexts = new Set()

describe.for([1, 2])('sprotty, suite %i', () => {
  const app = testContext(editor)

  test('starts once, and is reached through the holder', async () => {
    await draw('first')
    expect(app.get<any>(TYPES.ModelSource).model.children[0].id).toBe('first')
    expect(app.get(TYPES.ILogger)).toBeInstanceOf(sprotty.NullLogger)
    expect(contexts.add(app.context).size).toBe(1)
  })

  test('draws with a logger that is overridden deep inside', async () => {
    const [source, options] = [app.get(TYPES.ModelSource), app.get(TYPES.ViewerOptions)]
    const logger = await app.mock<any>(TYPES.ILogger)
    await draw('second')
    await vi.waitUntil(() => document.querySelector('#diagram_second'))
    const callers = logger.log.mock.calls.map(([caller]) => caller.constructor.name)
    expect(callers).toEqual(
      expect.arrayContaining(['ActionDispatcher', 'CommandStack', 'ModelViewer']),
    )
    expect([
      app.get(TYPES.ModelSource) === source,
      app.get(TYPES.ViewerOptions) === options,
    ]).toEqual([false, true])
  })
})
