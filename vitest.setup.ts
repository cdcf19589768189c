import 'reflect-metadata'
import { setupContexts } from 'context-harness/vitest'

setupContexts()
