import { expect } from 'vitest'
import { it } from './helper'
import { a } from '../../contexts'

it('sees', () => expect(a).toBeActiveContext())
