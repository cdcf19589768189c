import type { ContextHooks } from '../../core/context/context-hooks.js'
import { pinRequests } from '../../core/requests/requests.js'
import { runner } from '../../core/state/runner.js'
import { currentScope } from '../../core/state/scope.js'
import { ContextError, noticeOnce } from '../../support/errors.js'
import { processGlobal } from '../../support/globals.js'
import { getOrCreate } from '../../support/maps.js'
import { describe, refusal } from '../../support/options.js'
import { relativePath } from '../../support/source.js'
import { Attribution } from './attribution.js'
import { loadedPools, OtherCopies } from './other-copies.js'
import type { ClientClass, Pool } from './pg.js'
import { Router } from './router.js'
import { Sandbox } from './sandbox.js'

interface Installed {
  readonly hooks: ContextHooks
  readonly attribution: Attribution
}

/** By class, so that equal definitions have equal hooks, and each `pg` is patched once. */
const byClient = processGlobal('sandboxes', () => new WeakMap<object, Installed>())

/**
 * Gives each test its own rows in Postgres. All that it sends through the given `pg`, on any client or
 * pool, runs in one transaction for each database, which is rolled back after the test. What a context
 * writes as it starts is committed. Prefer `isolateDatabase`, unless tests must overlap.
 *
 * @example
 * const database = defineContext({ modules: [postgres], hooks: [postgresSandbox(pg)] })
 */
export function postgresSandbox(pg: {
  readonly Client: abstract new (...args: never[]) => object
  readonly Pool: abstract new (...args: never[]) => object
}): ContextHooks {
  if (arguments[1] !== undefined) {
    throw new ContextError(
      `postgresSandbox got ${describe(arguments[1])} as a second argument, and has no options. Pass it \`pg\` alone.`,
    )
  }
  const given = Object(pg) as { readonly default?: object }
  const { Client, Pool, Connection } = { ...given.default, ...given } as {
    Client?: ClientClass
    Pool?: { prototype: Pool }
    Connection?: { prototype: object }
  }
  // The native client has no `Connection`, and no `getStartupConf` either.
  if (!Client?.Query || !Pool?.prototype || !('getStartupConf' in Client.prototype)) {
    throw refusal(
      'postgresSandbox',
      describe(pg),
      "the module that `import pg from 'pg'` gives, in version 8 and not `pg.native`",
    )
  }
  // Its connection then parses the server's messages itself, into other shapes.
  if (Connection && 'parseMessage' in Connection.prototype)
    throw new ContextError(
      'postgresSandbox needs `pg` 8.2 or later, and got an older one. Upgrade `pg`.',
    )
  const { hooks, attribution } = getOrCreate(byClient, Client, () =>
    install(Client, Pool.prototype),
  )
  attribution.noteUse()
  return hooks
}

function install(Client: ClientClass, pool: Pool): Installed {
  const unpins: (() => void)[] = []
  const others = new OtherCopies((Class) => byClient.has(Class))
  let searchedFor: object | undefined
  const hooks: ContextHooks = {
    beforeContextStart() {
      unpins.push(pinRequests())
      connections.wires.startKeeping()
      connections.reader.forget()
      loadedPools().forEach((each) => router.watchPools(each))
    },
    async aroundTest(runTest) {
      if (searchedFor !== runner.file?.()) {
        searchedFor = runner.file?.()
        attribution.noteUse()
        others.watchLoaded()
        loadedPools().forEach((each) => router.watchPools(each))
      }
      const sender = attribution.sender()
      // Here a test waits outside its time limit, and before it has taken a client that others need.
      if (sender.kind === 'span' && sender.span.outer && currentScope())
        await Sandbox.of(connections, sender.span).takeTurns()
      const { queries } = router
      others.lastSender = undefined
      await runTest()
      if (router.queries === queries && others.lastSender) noticeOtherCopy(others.lastSender)
    },
    async onContextClose() {
      unpins.pop()?.()
      // Its database may be about to go.
      await (unpins.length > 0 ? connections.wires.closeIdle() : connections.wires.stopKeeping())
    },
  }
  const attribution = new Attribution(hooks)
  const router = new Router(Client, pool, attribution)
  const { connections } = router
  return { hooks, attribution }
}

function noticeOtherCopy(folder: string): void {
  noticeOnce(
    folder,
    `the Postgres sandbox saw no query in a test, while another copy of \`pg\` sent some: ${relativePath(folder)}.`,
    'What that copy writes is committed. Give that copy to postgresSandbox, or use isolateDatabase, which works with any client.',
  )
}
