import { createRequire } from 'node:module'
import { ContextHolder, defineContext } from 'context-harness'
import { testContext } from 'context-harness/vitest'
import { ContainerModule } from 'inversify'
import { describe, expect, test } from 'vitest'

const require = createRequire(import.meta.url)
const workflow = require('@eclipse-glsp-examples/workflow-server/node')
const glsp = require('@eclipse-glsp/server/node')

const application = defineContext({
  name: 'GLSP application',
  modules: [
    glsp.createAppModule({ logLevel: glsp.LogLevel.none, consoleLog: false, fileLog: false }),
  ],
})

const server = defineContext({
  name: 'workflow server',
  parent: application,
  modules: [
    new workflow.WorkflowServerModule().configureDiagramModule(
      new workflow.WorkflowDiagramModule(() => glsp.GModelStorage),
    ),
    new ContainerModule((bind) => bind(glsp.GLSPClientProxy).toConstantValue({ process() {} })),
  ],
  perTest: [glsp.ClientSessionManager],
})

/** Does what a client does, and returns the session, which has a child container of the server's making. */
async function connect() {
  const endpoint = ContextHolder.get<any>(glsp.GLSPServer)
  await endpoint.initialize({ applicationId: 'test', protocolVersion: '1.0.0' })
  const clientActionKinds = ['setContextActions']
  await endpoint.initializeClientSession({
    clientSessionId: 'one',
    diagramType: 'workflow-diagram',
    clientActionKinds,
  })
  return ContextHolder.get<any>(glsp.ClientSessionManager).getSession('one')
}

const contexts = new Set()

describe.for([1, 2])('the workflow server, suite %i', () => {
  const app = testContext(server)

  test('starts once, and has no session from an earlier test', async () => {
    expect(app.get<any>(glsp.ClientSessionManager).getSession('one')).toBeUndefined()
    expect((await connect()).container.get(glsp.Logger)).toBeInstanceOf(glsp.NullLogger)
    expect(contexts.add(app.context).size).toBe(1)
  })

  test('answers through a client and a logger that are overridden deep inside', async () => {
    const [client, logger] = [
      await app.mock<any>(glsp.GLSPClientProxy),
      await app.mock<any>(glsp.Logger),
    ]
    const session = await connect()
    const request = {
      kind: 'requestContextActions',
      requestId: '1',
      contextId: 'tool-palette',
      editorContext: { selectedElementIds: [] },
    }
    await session.actionDispatcher.dispatch(request)
    await expect
      .poll(() => client.process.mock.calls.map(([{ action }]) => action.kind))
      .toContain('setContextActions')
    expect(session.container.get(glsp.Logger)).toBe(logger)
    expect(logger.info).toHaveBeenCalledWith(expect.stringContaining('Initializing client session'))
  })
})
