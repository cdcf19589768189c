// oxlint-disable no-unused-private-class-members -- only the comparison is to come across them
import { afterAll, beforeAll } from 'vitest'
import { log } from '../support/kit'

let isArmed = false
beforeAll(() => void (isArmed = true))
afterAll(() => void (isArmed = false))
const ran = (what) => void (isArmed && log(what))
const traps = new Proxy(
  {},
  {
    get:
      (_, name) =>
      (...args) => (ran('trap ' + name), Reflect[name](...args)),
  },
)
class Bag extends Map {
  get size() {
    ran('size')
  }
  forEach() {
    ran('forEach')
  }
  entries() {
    ran('entries')
  }
  [Symbol.iterator]() {
    ran('iterator')
  }
}
class Touchy {
  #proxy = new Proxy({}, traps)
  #plain = {
    get lazy() {
      ran('getter')
    },
  }
  proxy = new Proxy(() => {}, traps)
  self = this
  revoked = (({ proxy, revoke }) => (revoke(), proxy))(Proxy.revocable({}, {}))
  bag = new Bag()
  list = Object.defineProperty([], 0, { get: () => ran('index'), enumerable: true })
  plain = {
    get lazy() {
      ran('getter')
    },
    get [Symbol.toStringTag]() {
      ran('tag')
    },
    toJSON: () => ran('json'),
    child: Object.create(this.#proxy),
  }
  detached = ((view) => (structuredClone(view.buffer, { transfer: [view.buffer] }), view))(
    new DataView(new ArrayBuffer(8)),
  )
  get total() {
    ran('getter')
  }
  get #hidden() {
    ran('private getter')
  }
}
const chain = () => {
  let link = { end: 0 }
  const last = link
  for (let n = 0; n < 20000; n++) link = { link }
  last.first = link
  return link
}
export const beans = {
  touchy: () => new Touchy(),
  chain,
  huge: () => ({ rows: Array(5e6).fill(0) }),
  wide: () => Array.from({ length: 60000 }, () => ({ a: 1, b: 2 })),
}
