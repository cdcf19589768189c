import './matchers.js'
import { setupContexts } from './setup-contexts.js'

setupContexts()
