import { Container, injectable } from 'inversify'
import { provide } from './provide'
import { send } from './mail'

@provide
@injectable()
export class Orders {
  place = send
}
export const container = new Container()
for (const each of Reflect.getMetadata('provided', Reflect))
  container.bind(each.name).to(each).inSingletonScope()
