import { defineContext, logged } from '../../../support/kit'
import { container } from './container'

export const a = defineContext({ name: 'a', hooks: logged('a').hooks, container, lazy: true })
