import { resolve } from 'node:path'
import { DatabaseSetupError } from '../../support/errors.js'
import { orNothing } from '../../support/values.js'

// Not Node's `URL`, which refuses a list of hosts, and a user with no host.
const PARTS = /^([a-z][a-z\d+.-]*):\/\/([^/?#]*@)?([^/?#@]*)(?:\/([^?#]*))?(\?.*)?$/is

/** SQLite's own form, in which a path may be relative. */
const FILE = /^(file):(?:\/\/(?:localhost)?(?=\/))?()()([^?#]*)(\?.*)?$/is

/** A parameter that names the database. In a copy's URL it would lead a client back to the original. */
const OTHER_DATABASE = /(?<=[?&])(db|dbname|database)=([^&]*)&?/i

/** The URL of a database. No message may show the URL, since it has the password. */
export class Address {
  readonly url: string
  readonly scheme: string
  /** With its port, or a list of such. */
  readonly host: string
  /** Empty if the URL names none. */
  readonly database: string
  /** The user and the password as the URL has them, with the `@`. */
  readonly login: string
  readonly #query: string

  constructor(url: string) {
    const [, scheme, login = '', host = '', path = '', query = ''] =
      FILE.exec(url) ?? PARTS.exec(url) ?? []
    const isFile = scheme?.toLowerCase() === 'file'
    // After a `/` or a `?` in a password, the rest of the password would be taken for a name.
    const isCut = path.includes('@') || (!path && !login && query.includes('@'))
    if (!scheme || (isCut && !isFile)) {
      throw new DatabaseSetupError(
        'isolateDatabase got text that is not a URL. Pass one like postgres://user:password@localhost/shop_test, with special characters percent-encoded.',
      )
    }
    const [, parameter, named] = OTHER_DATABASE.exec(query) ?? []
    if (parameter && path && decoded(named ?? '') !== decoded(path)) {
      throw new DatabaseSetupError(
        `isolateDatabase got a URL with the parameter "${parameter}", which names another database than its path. Name the database in the path alone.`,
      )
    }
    this.scheme = scheme.toLowerCase()
    this.host = host
    this.database = isFile ? fileAt(decoded(path)) : decoded(path || (named ?? ''))
    this.login = login
    this.#query = parameter ? query.replace(OTHER_DATABASE, '').replace(/[?&]$/, '') : query
    this.url = isFile ? this.urlOf(this.database) : url
  }

  /** Names the database in a message. */
  get label(): string {
    return this.scheme === 'file' ? this.database : `${this.server}/${this.database}`
  }

  /** Names another database of that server in a message. */
  describe(database: string): string {
    return this.scheme === 'file'
      ? `the file ${database}`
      : `the database ${database} on ${this.server}`
  }

  get password(): string {
    return this.parameters.get('password') ?? decoded(this.#rawPassword)
  }

  get #rawPassword(): string {
    return /:(.+)@$/s.exec(this.login)?.[1] ?? ''
  }

  withUser(name: string): Address {
    const login = `${name}${this.password && `:${this.#rawPassword || encodeURIComponent(this.password)}`}@`
    return new Address(this.url.replace(`//${this.login}`, () => `//${login}`))
  }

  /** For the harness's own connection: with only the parameters that say where and how to log in. */
  withOnly(names: RegExp): Address {
    const kept = this.#query
      .slice(1)
      .split('&')
      .filter((each) => names.test(each))
    return new Address(
      `${this.urlOf(this.database).replace(/\?.*/s, '')}?${kept.join('&')}`.replace(/\?$/, ''),
    )
  }

  /** The host and the port, which parameters may give too. */
  get server(): string {
    const { parameters } = this
    const [host, port] = [
      parameters.get('hostaddr') ?? parameters.get('host'),
      parameters.get('port'),
    ]
    return `${host ?? this.host}${port ? `:${port}` : ''}`
  }

  get parameters(): URLSearchParams {
    return new URLSearchParams(this.#query)
  }

  withParameter(name: string, value: string): Address {
    const parameter = `${this.#query.length > 1 ? '&' : this.#query ? '' : '?'}${name}=${encodeURIComponent(value)}`
    return new Address(this.urlOf(this.database) + parameter)
  }

  /** The same URL for another database on that server. */
  urlOf(database: string): string {
    // Many clients only cut off `file:`, so nothing is escaped that need not be.
    if (this.scheme === 'file')
      return `file:${database.replaceAll(/[%?#]/g, encodeURIComponent)}${this.#query}`
    return `${this.scheme}://${this.login}${this.host}/${encodeURIComponent(database)}${this.#query}`
  }

  /** Takes the password out of a client's message. */
  conceal(text: string): string {
    const secrets = [this.#rawPassword, decoded(this.#rawPassword), this.password]
    return secrets.reduce<string>(
      (safe, each) => (each ? safe.replaceAll(each, '***') : safe),
      text,
    )
  }
}

function fileAt(path: string): string {
  if (path && path !== ':memory:') return resolve(path.replace(/^\/(?=\w:)/, ''))
  throw new DatabaseSetupError(
    'isolateDatabase got a SQLite URL with no file, so there is nothing to copy. Pass one like file:./test.db.',
  )
}

const decoded = (text: string): string => orNothing(() => decodeURIComponent(text)) ?? text
