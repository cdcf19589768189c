import { defineContext, logged } from '../../../support/kit'
import { container } from './container'

export const a = defineContext({ ...logged('a'), container })
