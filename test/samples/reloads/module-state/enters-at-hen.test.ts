import { test } from 'vitest'
import { next } from './count'
import { hen } from './hen'
import data from './data.json'
import { createRequire } from 'node:module'
import inner from './inner.cjs'
import { see } from '../../see.js'

test('sees', () =>
  void see('the state', () => [
    next(),
    hen,
    data.items.push(1),
    inner.push(1),
    createRequire(import.meta.url)('./outer.cjs').push(1),
  ]))
