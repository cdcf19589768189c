import type { ContextHooks } from '../../core/context/context-hooks.js'
import { pinRequests } from '../../core/requests/requests.js'
import { currentScope } from '../../core/state/scope.js'
import { processGlobal } from '../../support/globals.js'
import { getOrCreate } from '../../support/maps.js'
import { describe, refusal } from '../../support/options.js'
import { senderOf } from './attribution.js'
import type { ClientClass, Pool } from './pg.js'
import { Router } from './router.js'
import { Sandbox } from './sandbox.js'

/** By class, so that equal definitions have equal hooks, and each `pg` is patched once. */
const byClient = processGlobal('postgres', () => new WeakMap<object, ContextHooks>())

/**
 * Gives each test its own rows in Postgres. All that it sends through the given `pg`, on any client or
 * pool, runs in one transaction for each database, which is rolled back after the test. What a context
 * writes as it starts is committed.
 *
 * @example
 * const database = defineContext({ modules: [postgres], hooks: [postgresSandbox(pg)] })
 */
export function postgresSandbox(pg: {
  readonly Client: abstract new (...args: never[]) => object
  readonly Pool: abstract new (...args: never[]) => object
}): ContextHooks {
  const given = Object(pg) as { readonly default?: object }
  const { Client, Pool } = { ...given.default, ...given } as {
    Client?: ClientClass
    Pool?: { prototype: Pool }
  }
  // The native client has no `Connection`, and no `getStartupConf` either.
  if (!Client?.Query || !Pool?.prototype || !('getStartupConf' in Client.prototype)) {
    throw refusal(
      'postgresSandbox',
      describe(pg),
      "the module that `import pg from 'pg'` gives, in version 8 and not `pg.native`",
    )
  }
  return getOrCreate(byClient, Client, () => createHooks(Client, Pool.prototype))
}

function createHooks(Client: ClientClass, pool: Pool): ContextHooks {
  const unpins: (() => void)[] = []
  const hooks: ContextHooks = {
    beforeContextStart() {
      unpins.push(pinRequests())
      connections.wires.startKeeping()
    },
    async aroundTest(runTest) {
      const sender = senderOf(hooks)
      // Here a test waits outside its time limit, and before it has taken a client that others need.
      if (sender.kind === 'span' && sender.span.outer && currentScope())
        await Sandbox.of(connections, sender.span).takeTurns()
      await runTest()
    },
    async onContextClose() {
      unpins.pop()?.()
      // Its database may be about to go.
      await (unpins.length > 0 ? connections.wires.closeIdle() : connections.wires.stopKeeping())
    },
  }
  const { connections } = new Router(Client, pool, hooks)
  return hooks
}
