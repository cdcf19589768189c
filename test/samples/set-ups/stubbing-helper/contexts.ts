import { define, dynamic } from '../../../support/kit'

export const a = define('a', {
  modules: [dynamic('seen', () => [process.env.SET, process.env.STUBBED, globalThis.stubbed])],
})
