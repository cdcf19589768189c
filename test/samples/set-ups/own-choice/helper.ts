import { vi } from 'vitest'

vi.stubGlobal('stubbed', 1)
vi.stubEnv('STUBBED', '1')
