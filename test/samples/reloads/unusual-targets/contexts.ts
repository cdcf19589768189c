import { defineContext, logged } from '../../../support/kit'

export const later = async () => (await import('./mail')).send()
export const a = defineContext(logged('a'))
