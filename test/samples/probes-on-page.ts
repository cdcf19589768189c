import { vi } from 'vitest'
import type { Probes } from './probing'

export function listenForPing(target) {
  target.addEventListener('ping', (event) => (event.heard = (event.heard ?? 0) + 1))
}

export function timesHeard(target) {
  const event: any = new Event('ping')
  target.dispatchEvent(event)
  return event.heard
}

/** What a file can leave on the page, even after a helper has left the same. */
export const ON_PAGE: Probes = {
  'the body': {
    read: () => document.body.innerHTML,
    leave() {
      document.body.insertAdjacentHTML('beforeend', '<p id="root"><b>x</b></p>')
    },
  },
  'a child of that': {
    read: () => document.querySelector('p').outerHTML,
    leave() {
      document.querySelector('p').append('more')
    },
  },
  'the title': {
    read: () => document.title,
    leave() {
      document.title += 'Shop'
    },
  },
  attributes: {
    read: () => [document.body.className, document.documentElement.lang],
    leave() {
      document.body.className += 'dark'
      document.documentElement.lang = 'fr'
    },
  },
  storage: {
    read: () => [localStorage.length, sessionStorage.getItem('step')],
    leave() {
      localStorage.setItem('user' + localStorage.length, 'x')
      sessionStorage.step = 2
    },
  },
  'a spy on the storage': {
    read: () => localStorage.getItem('colour'),
    leave() {
      // On jsdom's storage, an assignment would only store an item.
      const target = 'happyDOM' in window ? localStorage : Storage.prototype
      const earlier = localStorage.getItem('colour')
      vi.spyOn(target, 'getItem').mockReturnValue(`spied over ${earlier}`)
    },
  },
  'a cookie': {
    read: () => document.cookie,
    leave() {
      document.cookie = 'seen' + document.cookie.length + '=1; max-age=60'
    },
  },
  'the location': {
    read: () => [location.href, history.length, history.state],
    leave() {
      history.pushState({ page: 2 }, '', '/basket/' + history.length + '#top')
    },
  },
  'a cookie of a path': {
    read: () => {
      const at = location.href,
        state = history.state
      history.replaceState(state, '', '/basket/9')
      const text = document.cookie
      history.replaceState(state, '', at)
      return text.split('; ').sort()
    },
    leave() {
      document.cookie = 'deep' + history.length + '=1'
    },
  },
  'a listener on the window': {
    read: () => timesHeard(window),
    leave() {
      listenForPing(window)
    },
  },
  'a listener on the document': {
    read: () => timesHeard(document),
    leave() {
      listenForPing(document)
    },
  },
  'the width': {
    read: () => innerWidth,
    leave() {
      window.innerWidth += 1
    },
  },
  'a patched class': {
    read: () => document.body.scrollBy?.mark,
    leave() {
      Element.prototype.scrollBy = { mark: (Element.prototype.scrollBy?.mark ?? 0) + 1 }
    },
  },
}

/** What can be left on a page only once. */
export const ONCE_ON_PAGE: Probes = {
  'a handler': {
    read: () => [typeof document.onclick, typeof onresize],
    leave() {
      document.onclick = window.onresize = () => {}
    },
  },
  'the navigator': {
    read: () => navigator.language,
    leave() {
      Object.defineProperty(navigator, 'language', { value: 'nl' })
    },
  },
  'a custom element': {
    read: () => document.createElement('x-card').isCard,
    leave() {
      customElements.define(
        'x-card',
        class extends HTMLElement {
          isCard = true
        },
      )
    },
  },
  'how far it is scrolled': {
    read: () => [document.body.scrollTop, document.documentElement.scrollLeft],
    leave() {
      document.body.scrollTop = document.documentElement.scrollLeft = 9
    },
  },
  'a selection': {
    read: () => getSelection().rangeCount,
    leave() {
      getSelection().selectAllChildren(document.head)
    },
  },
  'an adopted sheet': {
    read: () => document.adoptedStyleSheets?.length,
    leave() {
      document.adoptedStyleSheets = [new CSSStyleSheet()]
    },
  },
  'how scrolling is restored': {
    read: () => history.scrollRestoration,
    leave() {
      history.scrollRestoration = 'manual'
    },
  },
  ...(globalThis.happyDOM && {
    'the viewport': {
      read: () => matchMedia('(min-height: 500px)').matches,
      leave() {
        happyDOM.setViewport({ height: 300 })
      },
    },
    'a setting of the browser': {
      read: () => matchMedia('(prefers-color-scheme: dark)').matches,
      leave() {
        happyDOM.settings.device.prefersColorScheme = 'dark'
      },
    },
  }),
  'a method of files': {
    read: () => new Blob([]).mark,
    leave() {
      Blob.prototype.mark = 1
    },
  },
}

/** This takes away what the other probes have left, so it comes last. */
export const REPLACED_PAGE: Probes = {
  'a replaced page': {
    read: () => document.querySelector('main')?.outerHTML,
    leave() {
      document.documentElement.innerHTML = '<head></head><body><main></main></body>'
    },
  },
}
