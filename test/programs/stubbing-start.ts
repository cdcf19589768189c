import { vi } from 'vitest'
import { constant, ContextHolder, define, dynamic } from '../support/kit'

export const bank = { charge: () => 'really charged', refund: () => 'really refunded' }
const guard = {
  onContextStart() {
    vi.spyOn(bank, 'charge').mockReturnValue('pretend')
    vi.stubGlobal('fetch', () => 'offline')
    vi.stubEnv('REGION', 'test')
    ContextHolder.get('track')('started')
  },
}
class Deep {
  #log = vi.fn()
  get log() {
    return this.#log
  }
}
const beans = [
  constant(
    'track',
    vi.fn(() => 'tracked'),
  ),
  dynamic('sdk', () => ({ users: { list: vi.fn() } })),
  dynamic('deep', () => new Deep()),
]
export const guarded = define('guarded', { modules: beans, hooks: [guard] })
export const bare = define('bare')
