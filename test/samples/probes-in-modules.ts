import dns from 'node:dns'
import events from 'node:events'
import http from 'http'
import https from 'node:https'
import { createRequire, syncBuiltinESMExports } from 'node:module'
import net from 'node:net'
import os, { tmpdir } from 'node:os'
import path from 'node:path'
import tls from 'node:tls'
import { inspect } from 'node:util'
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
  'a function of a module that few files load': {
    read: () => tls.connect.name,
    leave() {
      tls.connect = function refuse() {} as never
    },
  },
  'a function of a module within a module': {
    read: () => dns.promises.lookup.name,
    leave() {
      dns.promises.lookup = function answer() {} as never
    },
  },
  'a constant of Node': {
    read: () => path.delimiter,
    leave() {
      Object.assign(path, { delimiter: ';' })
    },
  },
  'a function of a module that a test loads by itself': {
    read: () => process.getBuiltinModule('node:dgram').createSocket.name,
    leave() {
      process.getBuiltinModule('node:dgram').createSocket = function silent() {} as never
    },
  },
  'a method of a class of Node': {
    read: () => new net.Socket().setNoDelay.name,
    leave() {
      net.Socket.prototype.setNoDelay = function ignore() {} as never
    },
  },
  'a method that the harness wraps too': {
    read: () => net.Socket.prototype.connect.name,
    leave() {
      const { connect } = net.Socket.prototype
      net.Socket.prototype.connect = function guarded(...args) {
        return connect.apply(this, args)
      }
    },
  },
  'a static member of a class of Node': {
    read: () => Buffer.poolSize,
    leave() {
      Buffer.poolSize = 1024
    },
  },
  'a method of a class of the language that few tests change': {
    read: () => 'peek' in new WeakMap(),
    leave() {
      Object.assign(WeakMap.prototype, { peek() {} })
    },
  },
  'the agent': {
    read: () => http.globalAgent.maxSockets,
    leave() {
      http.globalAgent = new http.Agent({ maxSockets: 1 })
    },
  },
  'an option of the agent': {
    read: () => https.globalAgent.options.rejectUnauthorized,
    leave() {
      https.globalAgent.options.rejectUnauthorized = false
    },
  },
  'a default that a function sets': {
    read: () => dns.getDefaultResultOrder(),
    leave() {
      dns.setDefaultResultOrder('ipv4first')
    },
  },
  'the depth of inspect': {
    read: () => inspect.defaultOptions.depth,
    leave() {
      inspect.defaultOptions.depth = 9
    },
  },
  'an extension of require': {
    read: () => '.graphql' in createRequire(import.meta.url).extensions,
    leave() {
      createRequire(import.meta.url).extensions['.graphql'] = () => {}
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
