import { testContext } from '../../../support/kit'
import './plain-contract'
import { a } from '../../contexts'

testContext(a)
