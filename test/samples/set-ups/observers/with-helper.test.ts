import { test } from 'vitest'
import { sleep, testContext } from '../../../support/kit'
import './helper'
import { a } from '../../contexts'
import { see } from '../../see.js'

testContext(a)

test('sees', async () => {
  new MutationObserver((records) =>
    records.forEach(({ addedNodes: [node] }) => node?.marks?.push('file')),
  ).observe(document.body, { childList: true })
  const node = document.body.appendChild(Object.assign(document.createElement('p'), { marks: [] }))
  await sleep(20)
  see('the observers', () => node.marks.sort())
})

test('is the only file that animates', async () => {
  const draw = () => {
    globalThis.drawing?.add(draw)
    requestAnimationFrame(draw)
  }
  requestAnimationFrame(draw)
  globalThis.drawing = new Set()
  for (const _ of [1, 2, 3]) await new Promise(requestAnimationFrame)
  see('the animations', () => globalThis.drawing.size)
})
