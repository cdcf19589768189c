import { test } from 'vitest'
import { testContext } from '../../../support/kit'
import { fireEvent, render, screen } from '@testing-library/react/pure.js'
import { createElement } from 'react'
import { a } from '../../contexts'
import { see } from '../../see.js'

testContext(a)

test.for([1, 2])('renders %i', (index) => {
  let clicks = 0
  render(createElement('button', { onClick: () => clicks++ }))
  fireEvent.click(screen.getAllByRole('button').at(-1))
  see('buttons in ' + index, () => [
    screen.getAllByRole('button').length,
    clicks,
    globalThis.IS_REACT_ACT_ENVIRONMENT,
  ])
})
