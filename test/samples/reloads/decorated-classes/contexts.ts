import { defineContext, logged, singletons } from '../../../support/kit'
import { injectable } from 'inversify'
import { url } from './settings'

@injectable()
export class Database {
  url = url
}
export const a = defineContext({ ...logged('a'), modules: [singletons(Database)] })
