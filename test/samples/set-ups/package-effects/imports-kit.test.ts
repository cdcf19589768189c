import { expect, test } from 'vitest'
import { testContext } from '../../../support/kit'
import 'kit'
import { a } from '../../contexts'
import { see } from '../../see.js'

testContext(a)

test('sees', () =>
  void see('the package', () => [globalThis.hooked, globalThis.installed, typeof expect.toBeMine]))
