import { ContextError } from '../../support/errors.js'

// Not Node's `URL`, which refuses a list of hosts, and a user with no host.
const PARTS = /^([a-z][a-z\d+.-]*):\/\/([^/?#]*@)?([^/?#@]*)(?:\/([^?#]*))?(\?.*)?$/is

/** The parameters by which a client would leave the database that the path names. */
const OTHER_DATABASE = /[?&](db|dbname|database)=/i

/** The URL of a database. No message may show the URL, since it has the password. */
export class Address {
  readonly url: string
  readonly scheme: string
  /** With its port, or a list of such. */
  readonly host: string
  /** Empty if the URL names none. */
  readonly database: string
  readonly #login: string
  readonly #query: string

  constructor(url: string) {
    const [, scheme, login = '', host = '', path = '', query = ''] = PARTS.exec(url) ?? []
    // After a `/` or a `?` in a password, the rest of the password would be taken for a name.
    const isCut = path.includes('@') || (!path && !login && query.includes('@'))
    if (!scheme || isCut) {
      throw new ContextError(
        'isolateDatabase got text that is not a URL. Pass one like postgres://user:password@localhost/shop_test, with special characters percent-encoded.',
      )
    }
    const [, parameter] = OTHER_DATABASE.exec(query) ?? []
    if (parameter) {
      throw new ContextError(
        `isolateDatabase got a URL with the parameter "${parameter}", which would lead a client back to the original. Name the database in the path.`,
      )
    }
    this.url = url
    this.scheme = scheme.toLowerCase()
    this.host = host
    this.database = decoded(path)
    this.#login = login
    this.#query = query
  }

  /** Names the database in a message. */
  get label(): string {
    return `${this.host}/${this.database}`
  }

  get hasLogin(): boolean {
    return this.#login !== ''
  }

  withParameter(name: string, value: string): Address {
    const parameter = `${this.#query.length > 1 ? '&' : this.#query ? '' : '?'}${name}=${encodeURIComponent(value)}`
    return new Address(this.urlOf(this.database) + parameter)
  }

  /** The same URL for another database on that server. */
  urlOf(database: string): string {
    return `${this.scheme}://${this.#login}${this.host}/${encodeURIComponent(database)}${this.#query}`
  }

  /** Takes the password out of a client's message. */
  conceal(text: string): string {
    const password = /:(.+)@$/s.exec(this.#login)?.[1] ?? ''
    const secrets = [password, decoded(password), new URLSearchParams(this.#query).get('password')]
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
