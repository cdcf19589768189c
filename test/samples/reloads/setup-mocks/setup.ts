import { vi } from 'vitest'

vi.mock('./mail', () => ({ send: vi.fn(() => 'of the setup'), from: 'setup' }))
