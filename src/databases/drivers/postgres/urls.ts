import type { Address } from '../address.js'

/** The parameters that `pg` must not get as they are: they say where the server is, or are the application's. */
const LEFT_OUT = ['host', 'hostaddr', 'port', 'application_name', 'query_timeout', 'replication']

/** For the values of `sslmode` that leave TLS to the server, `pg`'s modes to try in turn. */
const EITHER_WAY: Record<string, readonly (string | undefined)[]> = {
  '': [undefined, 'no-verify'],
  allow: ['disable', 'no-verify'],
  prefer: ['no-verify', 'disable'],
}

/**
 * The URLs that `pg` is to try for a database: a list for each host. libpq takes several hosts, and falls
 * back from one kind of connection to the other, while `pg` makes one attempt. The rest is left to its parser.
 */
export function attemptsFor(server: Address, database: string): string[][] {
  const given = server.parameters
  const places = server.host.split(',').map((each) => /^\[?(.*?)\]?(?::(\d*))?$/s.exec(each) ?? [])
  const hosts =
    (given.get('hostaddr') ?? given.get('host'))?.split(',') ??
    places.map(([, host = '']) => decodeURIComponent(host))
  const ports = given.get('port')?.split(',') ?? places.map(([, , port = '']) => port)
  const modes = EITHER_WAY[given.get('sslmode') ?? process.env.PGSSLMODE ?? '']
  return hosts.map((host, index) =>
    (modes ?? [undefined]).map((mode) => {
      const parameters = server.parameters
      for (const name of LEFT_OUT) parameters.delete(name)
      parameters.set('host', host)
      parameters.set('port', ports[index] ?? ports[0] ?? '')
      if (mode) parameters.set('sslmode', mode)
      // Without this, `pg` takes `require` and `verify-ca` for `verify-full`.
      else if (/^(require|verify-)/.test(given.get('sslmode') ?? ''))
        parameters.set('uselibpqcompat', 'true')
      return `postgres://${server.login || '@'}/${encodeURI(database)}?${parameters.toString()}`
    }),
  )
}
