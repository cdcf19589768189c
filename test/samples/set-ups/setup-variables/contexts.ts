import { define, dynamic } from '../../../support/kit'

export const a = define('a', { modules: [dynamic('seen', () => process.env.SCHEMA)] })
