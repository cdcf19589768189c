import 'reflect-metadata'
import { inject, injectable } from 'inversify'
import { send } from './mail'
import { Database } from './contexts'
import { moduleOf } from '../../../support/kit'

@injectable()
export class Orders {
  constructor(@inject(Database) readonly database) {}
  place() {
    return [send(), this.database instanceof Database]
  }
}
export const orders = moduleOf((bind) => bind(Orders).toSelf().inSingletonScope())
