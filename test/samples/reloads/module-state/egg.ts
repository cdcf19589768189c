import * as other from './hen'
import { attempt } from '../../see.js'

export const egg = ['egg', attempt(() => other.hen)]
