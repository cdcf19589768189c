import * as other from './egg'
import { attempt } from '../../see.js'

export const hen = ['hen', attempt(() => other.egg)]
