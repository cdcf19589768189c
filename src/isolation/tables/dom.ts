// As much of the DOM as this folder needs. The package is compiled without the DOM's own types.

export interface Target {
  addEventListener(type: string, listener: unknown, options?: unknown): void
  removeEventListener(type: string, listener: unknown, options?: unknown): void
}

export interface DomNode extends Target {
  readonly nodeName: string
  readonly isConnected: boolean
  readonly parentNode: DomNode | null
  readonly firstChild: DomNode | null
  readonly nextSibling: DomNode | null
  nodeValue: string | null
  readonly attributes?: ArrayLike<{ readonly name: string; readonly value: string }>
  insertBefore(node: DomNode, next: DomNode | null): void
  removeChild(node: DomNode): void
  setAttribute(name: string, value: string): void
  removeAttribute(name: string): void
}

export interface Store {
  readonly length: number
  key(index: number): string | null
  getItem(key: string): string | null
  setItem(key: string, value: string): void
  removeItem(key: string): void
}

export interface Mutation {
  readonly type: 'attributes' | 'characterData' | 'childList'
  readonly target: DomNode
  readonly addedNodes: ArrayLike<DomNode>
  readonly removedNodes: ArrayLike<DomNode>
}

export interface Observer {
  takeRecords: (this: Observer) => Mutation[]
  observe: (this: Observer, ...args: unknown[]) => void
  disconnect: (this: Observer) => void
}

export interface Page extends Target {
  readonly document: DomNode &
    Record<'documentElement' | 'head' | 'body', DomNode> & { createTextNode(text: string): DomNode }
  readonly location: { readonly href: string; readonly pathname: string }
  readonly history: {
    readonly length: number
    readonly state: unknown
    pushState(state: unknown, title: string, url: string): void
    replaceState(state: unknown, title: string, url: string): void
  }
  readonly screen: object
  readonly customElements: object
  readonly MutationObserver: {
    readonly prototype: Observer
    new (callback: (mutations: Mutation[]) => void): Observer
  }
  getSelection(): {
    readonly rangeCount: number
    getRangeAt(index: number): object
    addRange(range: object): void
    removeAllRanges(): void
  }
  readonly jsdom?: { readonly window: object; reconfigure(settings: { url: string }): void }
  readonly happyDOM?: { readonly settings: object; setURL(url: string): void }
}

/** The window of `jsdom` or `happy-dom`, if the worker has one. */
export function pageOfWorker(): Page | undefined {
  return 'document' in globalThis && 'history' in globalThis ? (globalThis as never) : undefined
}
