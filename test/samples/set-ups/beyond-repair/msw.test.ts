import { beforeAll, expect, test } from 'vitest'
import { testContext } from '../../../support/kit'
import { server } from './server'
import { a } from '../../contexts'
import { seeAll } from '../../probing'

testContext(a)

beforeAll(() => server.listen())

test('sees', async () => expect(await (await fetch('http://127.0.0.1:9/')).text()).toBe('mocked'))
seeAll({ frozen: { read: () => Object.isFrozen(JSON) } }, 'too')
