import { perInversify } from '../common/internals.js'
import { classWith, containerLike, servicesOf } from './internals.js'

type DestroyStage = 'container' | 'binding' | 'class'

/** What differs between releases, found by trying it: one release may even differ by module format. */
export const v7HabitsOf = perInversify((prototype) => {
  const container = containerLike(prototype)

  const destroyOrder: DestroyStage[] = []
  const note = (stage: DestroyStage) => (): void => void destroyOrder.push(stage)
  const type = classWith(new Map(), 'destroy')
  Object.assign(type.prototype as object, { destroy: note('class') })
  container.bind('bean').to(type).inSingletonScope().onDeactivation(note('binding'))
  container.onDeactivation('bean', note('container'))
  container.get('bean')
  if (container.unbindSync) container.unbindSync('bean')
  else void container.unbind('bean')

  container.bind('named').to(type)
  container.bind('named').to(type).whenNamed('name')
  container.bind('named').to(type).whenTagged('key', 'value')
  const [plain, ...raws] = [...(servicesOf(container).bindingService.get('named') ?? [])]

  return {
    destroyOrder,
    /** The condition that a binding has until it is given one. */
    always: plain?.isSatisfiedBy,
    /** The source of the conditions that `whenNamed` and `whenTagged` make. */
    namingConditions: raws.map((raw) => String(raw.isSatisfiedBy)),
  }
})
