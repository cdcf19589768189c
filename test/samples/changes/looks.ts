import { EventEmitter } from 'node:events'
import express from 'express'
import { Cache, Clock, settings } from 'toolbox'
import { ContextHolder, log } from '../../support/kit'
import * as app from './app'

const get = (id: string): any => ContextHolder.get(id)

export const ask = (path: string) =>
  fetch(`http://127.0.0.1:${get('running').server.address().port}${path}`).then((each) =>
    each.text(),
  )

/** The application behind the server. */
export const web = () => get('running').server.listeners('request')[0]

/** Logs all that a file could have left for this one, and changes none of it. */
export async function looks() {
  const { cache, store, pool } = get('clients')
  const { push, pushTo, add, settings: inherited } = get('indirect')
  const { state, lookUp, ready } = get('wrapped')
  const { timer, server } = get('running')
  const seen = {
    beans: [
      get('users').rows,
      get('users').secret(),
      get('report').rowsAtFirst,
      get('counter').add(),
    ],
    isWired:
      get('report').users === get('users') && app.Legacy.holder.get('users') === get('users'),
    events: [
      get('bus').listenerCount('sale'),
      get('listener').heard,
      process.listenerCount('sale'),
    ],
    ofPackages: [cache.size, store.read(), app.cache.size],
    started: [get('seeded').items, get('limits'), get('outer'), get('mode'), get('late')],
    privates: get('privates').map((each) => each.read()),
    wrapped: [state.count, lookUp.tea, await ready],
    indirect: [push(), pushTo(), await add(0), inherited.locale],
    isOpen: [pool.isOpen, !timer._destroyed, server.listening],
    planted: [pool.query.name, web().router.stack.length, await ask('/hits'), await ask('/visits')],
    settings: [
      web().get('title'),
      web().locals.users,
      web().locals.user,
      get('logger').level,
      pool.options,
    ],
    hidden: [
      get('queue').pause(),
      get('limit').run(),
      get('local').add(),
      await get('gate').peek(),
    ],
    metadata: [app.Users, Cache, EventEmitter].map((type) => Reflect.getOwnMetadataKeys(type)),
    next: [get('ids').free.next().value, get('serials').next().value],
    mocks: [get('sender').send(), get('sdk').a.b.send()],
    others: [get('list').items.length, get('rows').all, Object.isFrozen(get('tax'))],
    variables: [[...app.formats], app.peekId(), app.note(), app.tally(), app.flags.mode()],
    classes: [app.Legacy.tax, app.Legacy.count(), new app.Legacy().greet()],
    exports: [
      settings.defaults,
      app.locale(),
      'extra' in Cache.prototype,
      Clock.zone,
      'ok' in express.response,
    ],
    inGlobals: [registry.size, session.user],
    globals: [await new Response('text').text(), 'extra' in Reflect, 'extra' in Headers],
  }
  log(`sees ${JSON.stringify(seen)}`)
}
