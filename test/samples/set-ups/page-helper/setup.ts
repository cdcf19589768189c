import { vi } from 'vitest'

Object.defineProperty(window, 'gtag', { value: () => {} })
Object.defineProperty(window, 'matchMedia', { writable: true, value: vi.fn() })
document.head.append(document.createElement('meta'))
