import { readFileSync } from 'node:fs'
import { projectModuleCodes } from '../internals/worker/module-runner.js'
import { getOrCreate } from '../support/collections.js'

// A function does not tell which file it is from, so its source is looked for in the project's code.

const WORD = /[\w$]{3,}/g
/** So many of a function's words are enough to find a rare one. */
const MAX_WORDS = 40
const MAX_REMEMBERED = 50_000

const NAME = String.raw`([\w$]+)`
const BECOMES = String.raw`\s*(?:(?:[-+*/]|\?\?|\|\|)?=(?![=>])|\+\+|--)`
/** The ways to set a property of another object than `this`. Express and Fastify have methods for that. */
const ASSIGNS = [
  String.raw`(?<!this)\.${NAME}${BECOMES}`,
  String.raw`\[["']([^"'\n]+)["']\]${BECOMES}`,
  String.raw`\bdelete [\w$.()"']+\.${NAME}`,
  String.raw`\.(?:set|enable|disable|decorate)\(\s*["']([^"'\n]+)`,
].map((way) => new RegExp(way, 'g'))
/** The ways to set properties of unknown names in what a property holds. */
const FILLS = [
  String.raw`(?<!this)\.${NAME}\[[\w$.]+\]${BECOMES}`,
  String.raw`\bassign\([\w$.()"']+\.${NAME},`,
].map((way) => new RegExp(way, 'g'))

const indexed = new Set<string>()
const [assigned, filled] = [new Set<string>(), new Set<string>()]
/** For each word, the code of the modules that have it. Searching all for each function would be quadratic. */
const byWord = new Map<string, string[]>()
const found = new Map<string, string | undefined>()
/** Functions are mostly met module by module. */
let likeliest = ''
let isIndexComplete = false

function index(code: string): void {
  if (indexed.has(code)) return
  indexed.add(code)
  const sourceMap = code.lastIndexOf('\n//# sourceMappingURL=')
  const text = sourceMap < 0 ? code : code.slice(0, sourceMap)
  for (const word of new Set(text.match(WORD))) getOrCreate(byWord, word, () => []).push(code)
  for (const way of ASSIGNS) for (const [, name = ''] of text.matchAll(way)) assigned.add(name)
  for (const way of FILLS) for (const [, name = ''] of text.matchAll(way)) filled.add(name)
}

/** Says which module's functions come next. */
export function expectCode(code: string): void {
  likeliest = code
  isIndexComplete = false
}

/** Adds a file of the project's that Node has loaded itself. */
export const addRequiredFile = (path: string): void => index(readFileSync(path, 'utf8'))

/** The code of the project's module that a function is from. Undefined for a package's function. */
export function projectCodeWith(source: string): string | undefined {
  if (source.endsWith('{ [native code] }')) return undefined
  if (found.size > MAX_REMEMBERED) found.clear()
  if (!found.has(source)) found.set(source, likeliest.includes(source) ? likeliest : search(source))
  return found.get(source)
}

function completeIndex(): void {
  if (isIndexComplete) return
  for (const code of projectModuleCodes()) index(code)
  isIndexComplete = true
  // No module can load before the running code has ended.
  void Promise.resolve().then(() => (isIndexComplete = false))
}

function search(source: string): string | undefined {
  completeIndex()
  let candidates: readonly string[] | undefined
  for (const word of source
    .slice(0, MAX_WORDS * 20)
    .match(WORD)
    ?.slice(0, -1) ?? []) {
    const codes = byWord.get(word) ?? []
    if (codes.length < (candidates?.length ?? Infinity)) candidates = codes
  }
  const code = (candidates ?? [...indexed]).find((each) => each.includes(source))
  likeliest = code ?? likeliest
  return code
}

/** The properties that the project's code assigns, and those whose objects it fills with others. */
export function namesThatAreSet(): Record<'assigned' | 'filled', ReadonlySet<string>> {
  completeIndex()
  return { assigned, filled }
}

/** Whether the project's code assigns to a property of this name, or has it with this number in an object. */
export function maySetProperty(key: string, value: number): boolean {
  if (!/^\w+$/.test(key) || namesThatAreSet().assigned.has(key)) return true
  const inObject = new RegExp(`\\b${key}["']?\\s*[:,]\\s*${value}\\b`)
  return (byWord.get(key) ?? [...indexed]).some((code) => inObject.test(code))
}

/** Whether the project's code has this word. One that is too short for the index is taken to be there. */
export function isNamedInProject(word: string): boolean {
  completeIndex()
  return word.length < 3 || byWord.has(word)
}

/** Whether a function stands at the top of a module, where it has no closure of its own. */
export function isDeclaredAtTop(source: string, code: string): boolean {
  const start = code.indexOf(source)
  const lead = code.slice(code.lastIndexOf('\n', start) + 1, start)
  return start >= 0 && /^((const|let|var) [\w$]+ = ([\w$]+ = )?)?$/.test(lead)
}

const assignable = new Map<string, Map<string, boolean>>()

/** False if some code never gives a variable a second value, so that one reading of it is enough. */
export function mayAssign(code: string, variable: string): boolean {
  if (assignable.size > MAX_REMEMBERED) assignable.clear()
  const known = getOrCreate(assignable, code, () => new Map())
  return getOrCreate(known, variable, () => {
    const name = `(?<![\\w$.])${variable.replaceAll('$', '\\$')}(?![\\w$])`
    const ways = [
      `(?<!const )${name}\\s*(\\+\\+|--|[-+*/%&|^?<>]*=(?![=>]))`,
      `(\\+\\+|--)\\s*${name}`,
      // Such a variable may be assigned in a pattern, as in `[first] = list`.
      `\\b(let|var)\\b[^=;]*${name}`,
    ]
    return new RegExp(ways.join('|')).test(code)
  })
}
