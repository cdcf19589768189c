import { afterAll, aroundEach, beforeAll, beforeEach, test } from 'vitest'
import { contextFixture } from '../../../support/kit'
import { a } from '../../contexts'
import { see } from '../../see.js'

beforeAll(() => void see('beforeAll', () => 1))
beforeEach(({ task }) => void see('beforeEach of ' + task.name, () => 1))
aroundEach(async (run, { task }) => {
  await run()
  see('aroundEach of ' + task.name, () => 1)
})
afterAll(() => void see('afterAll', () => 1))

export const it = test.extend({ app: contextFixture(a) })
