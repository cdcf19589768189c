import { DatabaseSetupError } from '../../support/errors.js'

// Not Node's `URL`, which refuses a list of hosts, and a user with no host.
const PARTS = /^([a-z][a-z\d+.-]*):\/\/([^/?#]*@)?([^/?#@]*)(?:\/([^?#]*))?(\?.*)?$/is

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
    const [, scheme, login = '', host = '', path = '', query = ''] = PARTS.exec(url) ?? []
    // After a `/` or a `?` in a password, the rest of the password would be taken for a name.
    const isCut = path.includes('@') || (!path && !login && query.includes('@'))
    if (!scheme || isCut) {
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
    this.url = url
    this.scheme = scheme.toLowerCase()
    this.host = host
    this.database = decoded(path || (named ?? ''))
    this.login = login
    this.#query = parameter ? query.replace(OTHER_DATABASE, '').replace(/[?&]$/, '') : query
  }

  /** Names the database in a message. */
  get label(): string {
    return `${this.server}/${this.database}`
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
    return `${this.scheme}://${this.login}${this.host}/${encodeURIComponent(database)}${this.#query}`
  }

  /** Takes the password out of a client's message. */
  conceal(text: string): string {
    const password = /:(.+)@$/s.exec(this.login)?.[1] ?? ''
    const secrets = [password, decoded(password), this.parameters.get('password')]
    return secrets.reduce<string>(
      (safe, each) => (each ? safe.replaceAll(each, '***') : safe),
      text,
    )
  }
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text)
  } catch {
    return text
  }
}
