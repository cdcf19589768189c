import { testContext } from '../../../support/kit'
import './contract'
import { a } from '../../contexts'

testContext(a)
