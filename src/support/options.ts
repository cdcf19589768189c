import { ContextError } from './errors.js'

/** A test for one option, and the words for what passes it. */
export type Rule = readonly [accepts: (value: unknown) => boolean, expected: string]

/** The longest delay that a timer takes. */
const MAX_DELAY = 2 ** 31 - 1

export const isFunction = (value: unknown): boolean => typeof value === 'function'
export const isString = (value: unknown): boolean => typeof value === 'string'
export const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value)
export const listOf =
  (accepts: Rule[0]): Rule[0] =>
  (value) =>
    Array.isArray(value) && Array.from(value).every(accepts)

export const aBoolean: Rule = [(value) => typeof value === 'boolean', 'true or false']
export const aTimeout: Rule = [
  (value) => typeof value === 'number' && value > 0 && (value <= MAX_DELAY || value === Infinity),
  `a number of milliseconds up to ${MAX_DELAY}, or Infinity`,
]

const CIRCULAR_IMPORT = 'A circular import often leaves a value undefined: check its import.'

/** Refuses unknown options and values of the wrong kind. An undefined option counts as left out. */
export function checkOptions(caller: string, options: unknown, rules: Record<string, Rule>): void {
  if (!isRecord(options)) {
    throw new ContextError(`${caller} got ${describe(options)}. Pass it an object of options.`)
  }
  for (const [key, value] of Object.entries(options)) {
    const rule = Object.hasOwn(rules, key) ? rules[key] : undefined
    if (!rule) {
      const known = Object.keys(rules).join(', ')
      throw new ContextError(`${caller} has no option "${key}". Use one of: ${known}.`)
    }
    if (value !== undefined && !rule[0](value)) {
      const hole = Array.isArray(value) ? value.findIndex((item) => item === undefined) : -1
      throw hole < 0
        ? refusal(caller, `${describe(value)} for "${key}"`, rule[1])
        : refusal(caller, `undefined for ${key}[${hole}]`, rule[1])
    }
  }
}

export function refusal(caller: string, got: string, expected: string): ContextError {
  const hint = got.startsWith('undefined') ? ` ${CIRCULAR_IMPORT}` : ''
  return new ContextError(`${caller} got ${got}. Pass ${expected}.${hint}`)
}

/** Names a value's kind and never its content, which may be a secret. */
export function describe(value: unknown): string {
  if (value === undefined || value === null) return String(value)
  if (value instanceof Promise) return 'a promise'
  if (Array.isArray(value)) return 'a list'
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`
}
