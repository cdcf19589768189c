import { now } from './clock'
import { container } from './container'

if (!container.isBound('stamp')) container.bind('stamp').toDynamicValue(() => now())
