import { createRequire } from 'node:module'
import { pathToFileURL } from 'node:url'
import { insideOf, isObject, ownerOf } from '../../support/values.js'
import type { Table } from './baseline.js'
import type { Page, Store } from './dom.js'
import { entriesOf, propertiesOf } from './shapes.js'

/** What a file can change of a browser's session: its storage, cookies, location and settings. */
export async function sessionTables(page: Page, root: string): Promise<Table[]> {
  const stores = ['localStorage', 'sessionStorage'].flatMap((name) => storage(page, name) ?? [])
  const frame = page.happyDOM && (await frameOf(page, root).catch(() => undefined))
  const settings = frame ? browserSettings(page, frame) : []
  return [
    ...stores,
    cookies(page),
    address(page, historyCutter(page, frame)),
    ...settings,
  ] as Table[]
}

function storage(page: Page, name: string): Table<string, string> | undefined {
  try {
    const store = Reflect.get(page, name) as Store
    // Bound now, so that no spy of a test's sees these calls.
    const key = store.key.bind(store)
    const getItem = store.getItem.bind(store)
    const setItem = store.setItem.bind(store)
    const removeItem = store.removeItem.bind(store)
    return {
      nameOf: () => name,
      keys: () => Array.from({ length: store.length }, (_, index) => key(index) ?? ''),
      get: (item) => getItem(item) ?? undefined,
      set: (item, value) => (value === undefined ? removeItem(item) : setItem(item, value)),
    }
  } catch {
    // A page with no origin has no storage.
    return undefined
  }
}

/** Cookies are noted as they are set, since `document.cookie` shows only those of the page's path. */
function cookies({ document, location }: Page): Table<string, string> {
  const home = ownerOf(document, 'cookie')
  const { set } = Object.getOwnPropertyDescriptor(home, 'cookie') as {
    set: (this: object, text: string) => void
  }
  const jar = new Map<string, string>()
  const noting = function (this: object, given: unknown): void {
    const text = String(given)
    const part = (name: string): string | undefined =>
      new RegExp(`;\\s*${name}=([^;]*)`, 'i').exec(text)?.[1]
    set.call(this, text)
    // jsdom gives a cookie the folder of the page, and happy-dom no path at all.
    const folder = location.pathname.replace(/\/[^/]*$/, '') || '/'
    const path = part('path') ?? ('jsdom' in globalThis ? folder : undefined)
    const whole = path && !part('path') ? `${text}; path=${path}` : text
    jar.set([text.split(/[=;]/)[0]?.trim(), path, part('domain')].join(';'), whole)
  }
  Object.defineProperty(home, 'cookie', { set: noting })
  const expired = (text = ''): string =>
    `${text.replaceAll(/;\s*(max-age|expires)=[^;]*/gi, '')}; expires=Thu, 01 Jan 1970 00:00:01 GMT`
  const table = entriesOf('', jar, (key, text) => set.call(document, text ?? expired(jar.get(key))))
  return { ...table, nameOf: () => 'a cookie' }
}

interface Address {
  readonly href: string
  readonly state: unknown
  readonly length: number
}

function address(page: Page, cutHistory: (length: number) => void): Table<'', Address> {
  const { location, history, jsdom, happyDOM } = page
  const replaceState = history.replaceState.bind(history)
  const pushState = history.pushState.bind(history)
  return {
    nameOf: () => 'the location or its history',
    keys: () => [''],
    get: () => ({ href: location.href, state: history.state, length: history.length }),
    set(_, wanted) {
      if (!wanted) return
      cutHistory(wanted.length)
      // `history` cannot move to another origin.
      if (new URL(wanted.href).origin !== new URL(location.href).origin) {
        jsdom?.reconfigure({ url: wanted.href })
        happyDOM?.setURL(wanted.href)
      }
      for (let length = history.length; length < wanted.length; length++)
        pushState(null, '', wanted.href)
      replaceState(wanted.state, '', wanted.href)
    },
    same: (one, other) =>
      one.href === other.href && one.state === other.state && one.length === other.length,
  }
}

/** The standard has no way to shorten the history, so this goes through each DOM's insides. */
function historyCutter(page: Page, frame: Frame | undefined): (length: number) => void {
  if (page.jsdom) {
    const session = Reflect.get(page.jsdom.window, '_sessionHistory') as {
      readonly _entries: unknown[]
      _currentIndex: number
      clearHistoryTraversalTasks(): void
    }
    return (length) => {
      session.clearHistoryTraversalTasks()
      session._entries.splice(length)
      session._currentIndex = session._entries.length - 1
    }
  }
  const list = frame && (insideOf(frame, 'history') as { items: unknown[]; currentItem: unknown })
  return (length) => {
    // With no list the history stays longer, which retires the worker.
    if (!list) return
    list.items.splice(length)
    list.currentItem = list.items.at(-1)
  }
}

/** What stands behind a window of happy-dom's. */
interface Frame {
  readonly page: { readonly viewport: object }
}

async function frameOf(page: Page, root: string): Promise<Frame> {
  const path = createRequire(`${root}/`).resolve('happy-dom/lib/window/WindowBrowserContext.js')
  const { default: Browser } = (await import(pathToFileURL(path).href)) as {
    default: new (window: unknown) => { getBrowserFrame(): Frame }
  }
  return new Browser(insideOf(page.document, 'defaultView')).getBrowserFrame()
}

function browserSettings(
  { happyDOM }: Page,
  frame: Frame,
): Table<PropertyKey, PropertyDescriptor>[] {
  const settings = happyDOM?.settings ?? {}
  return Object.entries({ ...settings, settings, page: frame.page.viewport }).flatMap(
    ([name, each]) => (isObject(each) ? propertiesOf(`happyDOM's ${name}`, each) : []),
  )
}
