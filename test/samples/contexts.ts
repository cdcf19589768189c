import { defineContext, logged } from '../support/kit'

/** The context of every sample that has no contexts.ts of its own. */
export const a = defineContext(logged('a'))
