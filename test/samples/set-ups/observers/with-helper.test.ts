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
