import { Patches } from '../../support/patches.js'
import { insideOf } from '../../support/values.js'
import type { Table } from './baseline.js'
import type { DomNode, Page } from './dom.js'
import { handlers, listeners, observers } from './listeners.js'
import { nodes } from './nodes.js'
import { entriesOf, itemsOf, membersOf, propertiesOf, settingsOf } from './shapes.js'

// The document stays the same object, since Testing Library and its like keep hold of its body.

const PATCHED_CLASSES =
  /^((HTML\w*|SVG)?Element|Node|Document|EventTarget|Range|Storage|Navigator|History|Blob|File|FileReader|XMLHttpRequest)$/

/** What a file can change in the document, and in the DOM's classes. */
export function documentTables(page: Page): Table[] {
  const { document, location, history, screen } = page
  const { documentElement, head, body } = document
  const roots = { document, documentElement, head, body }
  // It comes first, so that its observer does not count as a file's.
  const ofNodes = nodes(page)
  // These patch the DOM's classes, which must happen before the baseline of those classes is taken.
  const patching = [
    listeners(page, Object.values(roots)),
    observers(page),
    ...customElements(page).map((table) => ({ ...table, isRendered: false })),
    handlers('document', document),
    handlers('body', body),
  ]
  const classes = Object.getOwnPropertyNames(page).filter((name) => PATCHED_CLASSES.test(name))
  return [
    ofNodes,
    ...patching,
    selection(page),
    adoptedSheets(document),
    ...Object.entries({ documentElement, body }).map(([name, target]) => ({
      ...settingsOf(name, target, ['scrollTop', 'scrollLeft']),
      isAmbient: false,
    })),
    { ...settingsOf('history', history, ['scrollRestoration']), isAmbient: false },
    ...Object.entries({ ...roots, location, history, screen }).map(([name, target]) => {
      const insides = new Set<PropertyKey>(Object.getOwnPropertySymbols(target))
      return { ...propertiesOf(name, target, (key) => !insides.has(key)), isAmbient: false }
    }),
    ...classes.flatMap((name) => {
      const type = Reflect.get(page, name) as { prototype: object } | undefined
      return type ? propertiesOf(`${name}.prototype`, type.prototype) : []
    }),
  ] as Table[]
}

/** Only happy-dom has adopted sheets, and it returns a new view of their list at each read. */
function adoptedSheets(document: DomNode): Table<unknown, true> {
  const key = 'adoptedStyleSheets'
  const setting = settingsOf('document', document, [key])
  const sheets = (): unknown[] => [...((setting.get(key) ?? []) as unknown[])]
  return membersOf(
    'an adopted style sheet',
    sheets,
    (sheet) => setting.set(key, [...sheets(), sheet]),
    (sheet) =>
      setting.set(
        key,
        sheets().filter((each) => each !== sheet),
      ),
  )
}

/** Both DOMs keep one range at most. */
function selection(page: Page): Table<'', object> {
  const selected = page.getSelection()
  const getRangeAt = selected.getRangeAt.bind(selected)
  const addRange = selected.addRange.bind(selected)
  const removeAllRanges = selected.removeAllRanges.bind(selected)
  return {
    nameOf: () => 'the selection',
    keys: () => [''],
    get: () => (selected.rangeCount > 0 ? getRangeAt(0) : undefined),
    set: (_, range) => (removeAllRanges(), range && addRange(range)),
  }
}

/** The standard has no way to take a custom element back, so this goes through each DOM's insides. */
function customElements({ customElements: registry }: Page): Table[] {
  const name = 'the custom element'
  const list: unknown = Reflect.get(
    Object(insideOf(registry, 'impl')) as object,
    '_customElementDefinitions',
  )
  if (Array.isArray(list)) return [itemsOf(name, list)] as Table[]
  const maps = ['registry', 'classRegistry'].map((key) => insideOf(registry, key))
  if (maps.every((map) => map instanceof Map))
    return maps.map((map) => entriesOf(name, map)) as Table[]

  // In an unknown DOM an element cannot be removed, which retires the worker.
  const defined = new Map<string, true>()
  new Patches().around(registry, 'define', (proceed, ...args: never[]) => {
    defined.set(String(args[0]), true)
    return proceed(...args)
  })
  return [{ ...entriesOf(name, defined), set() {} }] as Table[]
}
