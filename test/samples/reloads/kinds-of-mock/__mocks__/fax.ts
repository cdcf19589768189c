import { vi } from 'vitest'

export const fax = vi.fn(() => 'from the folder')
