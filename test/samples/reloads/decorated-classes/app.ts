import { defineContext } from '../../../support/kit'
import { orders } from './beans'
import { a } from './contexts'

export const shop = defineContext({ parent: a, modules: [orders] })
