import { formats } from './app'

formats.add('by a helper')
