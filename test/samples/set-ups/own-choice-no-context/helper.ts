import { vi } from 'vitest'

vi.stubGlobal('stubbed', 1)
vi.stubEnv('STUBBED', '1')
let isSet
export function setOnce() {
  if (!isSet) process.env.ONCE = isSet = '1'
}
