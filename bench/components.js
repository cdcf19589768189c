// A made-up library of React components, styled with Emotion, and its tests for jsdom.
import { range } from './tools.js'

const FAMILY_SIZE = 10

export const ON_JSDOM = { environment: 'jsdom', setupFiles: ['./setup.ts'] }

/** A styled component with state. It shows the one before it in its family, and one of the first family. */
function component(index) {
  const place = index % FAMILY_SIZE
  const parts = place === 0 ? [] : [...new Set([index - 1, place - 1])]
  const [inner] = parts
  return `import styled from '@emotion/styled'
import { useState } from 'react'
import { space, theme } from './theme'
${parts.map((n) => `import { Panel${n} } from './panel${n}'`).join('\n')}
const Frame = styled.section\`
  padding: \${space(${place})};
  border: 1px solid \${theme.line};
  order: ${index};
\`
const Button = styled.button<{ isOpen: boolean }>(({ isOpen }) => ({ color: isOpen ? theme.accent : theme.text }))
export interface Props${index} { title: string; rows?: string[] }
export function Panel${index}({ title, rows = [] }: Props${index}) {
  const [isOpen, setOpen] = useState(false)
  return (
    <Frame aria-label={title}>
      <Button isOpen={isOpen} onClick={() => setOpen(!isOpen)}>{isOpen ? 'Close' : 'Open'} {title}</Button>
      {isOpen && <ul>{rows.map((row) => <li key={row}>{row}</li>)}</ul>}
      ${parts.map((n) => `{${n === inner ? 'isOpen' : 'rows.length > 5'} && <Panel${n} title="part ${n}" />}`).join('\n      ')}
    </Frame>
  )
}`
}

/** The components, a file that exports them all, and a setup file that puts `nodes` elements on the page. */
export const library = (components, nodes = 0) => ({
  ...Object.fromEntries(range(components).map((n) => [`panel${n}.tsx`, component(n)])),
  'index.ts': range(components)
    .map((n) => `export * from './panel${n}'`)
    .join('\n'),
  'theme.ts': `export const theme = { line: '#ddd', text: '#111', accent: '#06c' }
export const space = (steps: number) => \`\${4 * steps}px\``,
  'setup.ts': `import { cleanup } from '@testing-library/react'
import { afterEach } from 'vitest'
afterEach(cleanup)
${nodes ? `document.head.innerHTML = '<meta name="sprite" content="icon">'.repeat(${nodes})` : ''}`,
})

/** Files of 5 tests. Every `barrel`th imports its component through the file that exports them all. */
export const componentTests = (files, components, { barrel = 4, extra = '' } = {}) =>
  Object.fromEntries(
    range(files).map((index) => {
      const n = components - 1 - ((index * 7) % components)
      const text = `import { fireEvent, render, screen } from '@testing-library/react'
import { expect, test } from 'vitest'
import { Panel${n} } from '${index % barrel === 0 ? './index' : `./panel${n}`}'
${extra}
test.for([1, 2, 3, 4, 5])('lists %i rows once it is open', (length) => {
  render(<Panel${n} title="orders" rows={Array.from({ length }, (_, n) => 'row ' + n)} />)
  expect(screen.queryAllByRole('listitem')).toHaveLength(0)
  fireEvent.click(screen.getByRole('button', { name: 'Open orders' }))
  expect(screen.getAllByRole('listitem')).toHaveLength(length)
})`
      return [`f${index}.test.tsx`, text]
    }),
  )
