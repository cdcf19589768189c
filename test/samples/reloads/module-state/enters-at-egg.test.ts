import { test } from 'vitest'
import { next } from './count'
import { egg } from './egg'
import data from './data.json'
import { createRequire } from 'node:module'
import inner from './inner.cjs'
import { see } from '../../see.js'

test('sees', () =>
  void see('the state', () => [
    next(),
    egg,
    data.items.push(1),
    inner.push(1),
    createRequire(import.meta.url)('./outer.cjs').push(1),
  ]))
