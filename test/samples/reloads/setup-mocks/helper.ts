import { vi } from 'vitest'

vi.mock('./orders', () => ({ place: () => 'of the helper' }))
