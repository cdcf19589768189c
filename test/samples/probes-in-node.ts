import { expect, vi } from 'vitest'
import type { Probes } from './probing'

/** What a file can leave in Node, in the language and in `expect`. */
export const IN_NODE: Probes = {
  'a new global': {
    read: () => globalThis.flag,
    leave() {
      globalThis.flag = 1
    },
  },
  'a global under a symbol': {
    read: () => globalThis[Symbol.for('flag')],
    leave() {
      globalThis[Symbol.for('flag')] = 1
    },
  },
  'a defined global': {
    read: () => globalThis.fixed,
    leave() {
      Object.defineProperty(globalThis, 'fixed', { value: {} })
    },
  },
  'defined globals': {
    read: () => globalThis.also,
    leave() {
      Object.defineProperties(globalThis, { also: { value: {} } })
    },
  },
  'a member of a global': {
    read: () => Math.random() === 2,
    leave() {
      Math.random = () => 2
    },
  },
  'a method of the language': {
    read: () => 1n,
    leave() {
      BigInt.prototype.toJSON = () => 'big'
    },
  },
  'the platform': {
    read: () => process.platform,
    leave() {
      Object.defineProperty(process, 'platform', { value: 'aix' })
    },
  },
  'the folder': {
    read: () => process.cwd().endsWith('projects'),
    leave() {
      process.chdir(import.meta.dirname + '/..')
    },
  },
  'the umask': {
    read: () => process.umask(),
    leave() {
      process.umask(0o77)
    },
  },
  'a mark': {
    read: () => performance.getEntriesByName('shop').length,
    leave() {
      performance.mark('shop')
    },
  },
  'an argument': {
    read: () => process.argv.includes('--shop'),
    leave() {
      process.argv.push('--shop')
    },
  },
  'the output': {
    read: () => process.stdout.isTTY,
    leave() {
      process.stdout.isTTY = true
    },
  },
  'the length of stacks': {
    read: () => Error.stackTraceLimit === 77,
    leave() {
      Error.stackTraceLimit = 77
    },
  },
  'a listener': {
    read: () => process.listenerCount('unhandledRejection'),
    leave() {
      process.on('unhandledRejection', () => {})
    },
  },
  'a listener for a signal': {
    read: () => process.listenerCount('SIGTERM'),
    leave() {
      process.on('SIGTERM', () => {})
    },
  },
  'the exit code': {
    read: () => process.exitCode,
    leave() {
      process.exitCode = 3
    },
  },
  'the input': {
    read: () => process.stdin.isTTY,
    leave() {
      process.stdin.isTTY = true
    },
  },
  'the width of the output': {
    read: () => process.stdout.columns,
    leave() {
      process.stdout.columns = 7
    },
  },
  'a method of a terminal': {
    read: () => typeof process.stdout.clearLine,
    leave() {
      process.stdout.clearLine = () => true
    },
  },
  'the clock of the process': {
    read: () => process.hrtime.bigint() === 1n,
    leave() {
      process.hrtime.bigint = () => 1n
    },
  },
  'a method of Web Crypto': {
    read: () => crypto.subtle.digest.name,
    leave() {
      crypto.subtle.digest = function fixed() {} as never
    },
  },
  'a method of a class in a namespace': {
    read: () => new Intl.NumberFormat().resolvedOptions().locale,
    leave() {
      Intl.NumberFormat.prototype.resolvedOptions = () => ({ locale: 'moon' })
    },
  },
  'a version': {
    read: () => process.versions.electron,
    leave() {
      process.versions.electron = '1'
    },
  },
  'a static method': {
    read: () => AbortSignal.timeout(1) === 1,
    leave() {
      AbortSignal.timeout = () => 1
    },
  },
  'a method of a collection': {
    read: () => new Set().mark,
    leave() {
      Set.prototype.mark = 1
    },
  },
  'the time zone': {
    read: () => Intl.DateTimeFormat().resolvedOptions().timeZone,
    leave() {
      Intl.DateTimeFormat.prototype.resolvedOptions = () => ({ timeZone: 'Moon' })
    },
  },
  'an equality tester': {
    read: () => expect('a').toEqual('A') && 1,
    leave() {
      expect.addEqualityTesters([(x, y) => (x === 'a' && y === 'A') || undefined])
    },
  },
  'a matcher': {
    read: () => [expect(1).toBeOdd() && 1, typeof expect.toBeOdd, typeof expect.not.toBeOdd],
    leave() {
      expect.extend({ toBeOdd: (n) => ({ pass: n % 2 === 1, message: () => '' }) })
    },
  },
  'a replaced matcher': {
    read: () => expect(1).toBeNaN() && 1,
    leave() {
      expect.extend({ toBeNaN: () => ({ pass: true, message: () => '' }) })
    },
  },
  'a spy': {
    read: () => [vi.isMockFunction(console.info), console.info.mock?.calls],
    leave() {
      vi.spyOn(console, 'info').mockImplementation(() => {})
    },
  },
  'a fake clock': {
    read: () => Date.now() === 5,
    leave() {
      vi.useFakeTimers({ toFake: ['Date'], now: 5 })
    },
  },
}

/** Globals that a file can take away. */
export const REPLACED: Probes = {
  'a replaced global': {
    read: () => fetch.name,
    leave() {
      globalThis.fetch = function fake() {}
    },
  },
  'a deleted global': {
    read: () => typeof structuredClone,
    leave() {
      delete globalThis.structuredClone
    },
  },
  'a lazy global': {
    read: () => typeof crypto.subtle,
    leave() {
      Object.defineProperty(globalThis, 'crypto', { value: {} })
    },
  },
}

/** What gives a file a context of its own. */
export const STUBS: Probes = {
  'a stubbed global': {
    read: () => globalThis.stubbed,
    leave() {
      vi.stubGlobal('stubbed', 1)
    },
  },
  'a stubbed variable': {
    read: () => process.env.STUBBED,
    leave() {
      vi.stubEnv('STUBBED', '1')
    },
  },
  'a variable': {
    read: () => process.env.SET,
    leave() {
      Object.assign(process.env, { SET: '1' })
    },
  },
}
