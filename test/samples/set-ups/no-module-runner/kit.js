import 'reflect-metadata'
import { defineContext } from 'context-harness'
import { note } from '../../see.js'

export const a = defineContext({
  hooks: [{ onContextStart: () => note('start a'), onContextClose: () => note('close a') }],
})
