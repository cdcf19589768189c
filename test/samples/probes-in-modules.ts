import events from 'node:events'
import http from 'http'
import { syncBuiltinESMExports } from 'node:module'
import os, { tmpdir } from 'node:os'
import { chai, vi } from 'vitest'
import type { Probes } from './probing'

/** What a file can leave in Node's modules, and in Chai. */
export const IN_NODE_MODULES: Probes = {
  'a function of Node': {
    read: () => os.hostname() === 'shop',
    leave() {
      os.hostname = () => 'shop'
    },
  },
  'a named export of Node': {
    read: () => tmpdir() === '/shop',
    leave() {
      vi.spyOn(os, 'tmpdir').mockReturnValue('/shop')
      syncBuiltinESMExports()
    },
  },
  'the agent': {
    read: () => http.globalAgent.maxSockets,
    leave() {
      http.globalAgent = new http.Agent({ maxSockets: 1 })
    },
  },
  'the most listeners': {
    read: () => events.defaultMaxListeners,
    leave() {
      events.defaultMaxListeners = 99
    },
  },
  'a setting of Chai': {
    read: () => chai.config.showDiff,
    leave() {
      chai.config.showDiff = false
    },
  },
}
