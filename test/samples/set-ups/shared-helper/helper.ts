import { vi } from 'vitest'
import { sleep } from '../../../support/kit'
import './inner'

await sleep(1)
export const send = vi
  .fn(() => 'first')
  .mockReturnValue('set')
  .mockReturnValueOnce('once')
export const error = vi.spyOn(console, 'error').mockImplementation(() => 'quiet')
