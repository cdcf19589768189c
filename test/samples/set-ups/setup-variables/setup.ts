import { expect } from 'vitest'

process.env.SCHEMA ??= expect.getState().testPath.split('-').at(-1)
