/** What the sandbox must do about a statement. */
export type Kind =
  | 'begin'
  | 'commit'
  | 'rollback'
  | 'set transaction'
  /** `SAVEPOINT`, `RELEASE` and `ROLLBACK TO`. */
  | 'savepoint'
  /** What lasts for a client's session and writes nothing: `SET`, `RESET`, `LISTEN` and their like. */
  | 'session'
  | 'notify'
  | 'two-phase'
  | 'read'
  | 'other'

export interface Statement {
  readonly text: string
  readonly kind: Kind
  /** Its first words outside quotes and comments, in lower case. */
  readonly words: string
}

const NAME = String.raw`[A-Za-z_\u0080-\uffff][\w\u0080-\uffff]*`
const TOKEN = new RegExp(
  [
    String.raw`--[^\r\n]*|/\*`,
    String.raw`[eE]'|'[^']*'|"[^"]*"`,
    String.raw`\$(?:${NAME})?\$`,
    String.raw`(${NAME}[\w$\u0080-\uffff]*)|[;()]`,
  ].join('|'),
  'g',
)
const MAX_WORDS = 12

const KINDS: readonly (readonly [RegExp, Kind])[] = [
  [/^(prepare transaction|(commit|rollback) prepared)\b/, 'two-phase'],
  [/^(savepoint|release|rollback( work| transaction)? to)\b/, 'savepoint'],
  [/^(begin|start transaction)\b/, 'begin'],
  [/^(commit|end)\b/, 'commit'],
  [/^(rollback|abort)\b/, 'rollback'],
  [/^set( local| session)? transaction\b/, 'set transaction'],
  [/^(set(?! local\b| constraints\b)|reset|discard all|listen|unlisten)\b/, 'session'],
  [/^(notify\b|select (pg_catalog )?pg_notify( text| json| jsonb| as \w+)*$)/, 'notify'],
  [/^(select|show|values|table)\b/, 'read'],
]

/** Splits a query at its semicolons, as the server would, and tells what each statement is. */
export function statementsOf(text: string): Statement[] {
  // Most queries are one of these, and may be long.
  const [, verb] = /^\s*(insert|update|delete|select(?![^]*pg_notify))\s/i.exec(text) ?? []
  if (verb && !text.includes(';')) {
    const words = verb.toLowerCase()
    return [{ text, words, kind: words === 'select' ? 'read' : 'other' }]
  }

  const statements: Statement[] = []
  let start = 0
  let words: string[] = []
  let last = ''
  let depth = 0
  let blocks = 0
  const end = (at: number): void => {
    if (words.length > 0) statements.push(statementOf(text.slice(start, at), words))
    start = at + 1
    words = []
  }
  TOKEN.lastIndex = 0
  for (let match; (match = TOKEN.exec(text));) {
    const [token, name] = match
    if (token === '/*') TOKEN.lastIndex = endOfComment(text, TOKEN.lastIndex)
    else if (/^e'$/i.test(token)) TOKEN.lastIndex = endOfEscapes(text, TOKEN.lastIndex)
    else if (token.startsWith('$')) TOKEN.lastIndex = endOfQuote(text, token, TOKEN.lastIndex)
    else if (token === '(' || token === ')') depth += token === '(' ? 1 : -1
    else if (token === ';' && depth <= 0 && blocks === 0) end(match.index)
    else if (name) {
      const word = name.toLowerCase()
      if (words.length < MAX_WORDS) words.push(word)
      // The body of a function may be `BEGIN ATOMIC …; END`, with no quotes around it.
      if (blocks > 0) blocks += Number(word === 'case') - Number(word === 'end')
      else if (words[0] === 'create' && last === 'begin' && word === 'atomic') blocks = 1
      last = word
    }
  }
  end(text.length)
  return statements
}

function statementOf(text: string, list: readonly string[]): Statement {
  const words = list.join(' ')
  return { text, words, kind: KINDS.find(([pattern]) => pattern.test(words))?.[1] ?? 'other' }
}

/** Comments nest. */
function endOfComment(text: string, from: number): number {
  const marks = /\/\*|\*\//g
  marks.lastIndex = from
  for (let depth = 1, match; (match = marks.exec(text));) {
    if ((depth += match[0] === '/*' ? 1 : -1) === 0) return marks.lastIndex
  }
  return text.length
}

/** One pattern for the whole string would run out of stack on millions of escapes. */
function endOfEscapes(text: string, from: number): number {
  const marks = /\\[^]|''|'/g
  marks.lastIndex = from
  for (let match; (match = marks.exec(text));) if (match[0] === "'") return marks.lastIndex
  return text.length
}

function endOfQuote(text: string, quote: string, from: number): number {
  const at = text.indexOf(quote, from)
  return at < 0 ? text.length : at + quote.length
}

const isOrdinary = ({ kind }: Statement): boolean => kind === 'read' || kind === 'other'

/** The same, with ordinary statements that follow each other as one, since they succeed or fail together. */
export function piecesOf(text: string): Statement[] {
  const statements = statementsOf(text)
  const joined = (group: readonly Statement[], whole: string): Statement => ({
    text: whole,
    words: group[0]?.words ?? '',
    kind: group.every(({ kind }) => kind === 'read') ? 'read' : 'other',
  })
  if (statements.every(isOrdinary)) return [joined(statements, text)]
  const pieces: Statement[] = []
  for (const statement of statements) {
    const before = pieces.at(-1)
    if (!before || !isOrdinary(before) || !isOrdinary(statement)) pieces.push(statement)
    else pieces.splice(-1, 1, joined([before, statement], `${before.text};${statement.text}`))
  }
  return pieces
}
