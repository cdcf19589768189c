import type { Table } from './baseline.js'
import type { DomNode, Mutation, Page } from './dom.js'

/** These libraries make their sheet once, and remember which rules are in it. */
const LIBRARY_SHEET = /^data-(emotion|styled|jss|css-hash|make-styles-bucket|aphrodite)$/

/** A test changes more nodes than this, and is then not slowed down by being observed. */
const MAX_TOUCHED = 100

interface NodeState {
  readonly parent: DomNode
  readonly text: string | null
  readonly attributes: readonly (readonly [string, string])[]
  /** The node to insert it before. A new sibling alone is no change of this node. */
  readonly next: DomNode | null
}

const attributesOf = (node: DomNode): NodeState['attributes'] =>
  Array.from(node.attributes ?? [], ({ name, value }) => [name, value])

/** Emotion adds a sheet for each rule, and reading attributes is slow. */
const librarySheets = new WeakSet<DomNode>()

function isLibrarySheet(node: DomNode): boolean {
  if (librarySheets.has(node)) return true
  const isOne =
    node.nodeName === 'STYLE' && attributesOf(node).some(([name]) => LIBRARY_SHEET.test(name))
  if (isOne) librarySheets.add(node)
  return isOne
}

const isInLibrarySheet = (node: DomNode | null): boolean =>
  node !== null && (isLibrarySheet(node) || isInLibrarySheet(node.parentNode))

function* descendantsOf(parent: DomNode): Generator<DomNode> {
  for (let node = parent.firstChild; node; node = node.nextSibling) {
    if (isLibrarySheet(node)) continue
    yield node
    yield* descendantsOf(node)
  }
}

/** The document's nodes, with their places, text and attributes. */
export function nodes(page: Page): Table<DomNode, NodeState> {
  return {
    nameOf: (node) => `the document's ${node.nodeName}`,
    keys: () => descendantsOf(page.document),
    suspects: touchedNodes(page),
    get: (node) =>
      node.isConnected && node.parentNode
        ? {
            parent: node.parentNode,
            text: node.nodeValue,
            attributes: attributesOf(node),
            next: node.nextSibling,
          }
        : undefined,
    set(node, state) {
      if (!state) return void (node.isConnected && node.parentNode?.removeChild(node))
      // The baseline's children are put back one by one, so a removed node returns empty.
      if (!node.isConnected) while (node.firstChild) node.removeChild(node.firstChild)
      const { parent, text, attributes, next } = state
      if (node.nodeValue !== text) node.nodeValue = text
      for (const [name] of attributesOf(node)) node.removeAttribute(name)
      for (const [name, value] of attributes) node.setAttribute(name, value)
      if (node.parentNode !== parent)
        parent.insertBefore(node, next?.parentNode === parent ? next : null)
    },
    same: (one, other) =>
      one.parent === other.parent &&
      one.text === other.text &&
      JSON.stringify(one.attributes) === JSON.stringify(other.attributes),
  }
}

/** Follows additions and edits, as modules make them. After anything else, any node may have changed. */
function touchedNodes({ document, MutationObserver }: Page): Table<DomNode>['suspects'] {
  const { observe, disconnect, takeRecords } = MutationObserver.prototype
  const options = { subtree: true, childList: true, attributes: true, characterData: true }
  // In some versions of happy-dom an observer ends at a garbage collection. An edit of this shows that.
  const probe = document.createTextNode('')
  let touched: Set<DomNode> | undefined
  const note = (mutations: readonly Mutation[]): void => {
    for (const { target, type, addedNodes, removedNodes } of mutations) {
      if (!touched || target === probe || isInLibrarySheet(target)) continue
      for (const node of type === 'childList' ? Array.from(addedNodes) : [target])
        if (!isLibrarySheet(node)) touched.add(node)
      if (removedNodes.length > 0 || touched.size > MAX_TOUCHED) stop()
    }
  }
  let observer = new MutationObserver(note)
  const stop = (): void => {
    touched = undefined
    disconnect.call(observer)
    // An observer of jsdom's remembers each node that it has ever observed.
    observer = new MutationObserver(note)
  }
  return (isLastLook) => {
    probe.nodeValue = 'probe'
    const mutations = takeRecords.call(observer)
    note(mutations)
    if (isLastLook || !mutations.some(({ target }) => target === probe)) stop()
    const found = touched && [...touched].filter((node) => !isInLibrarySheet(node))
    if (!touched) for (const node of [document, probe]) observe.call(observer, node, options)
    touched = new Set()
    return found?.flatMap((node) => [node, ...descendantsOf(node)])
  }
}
