import { checkId, type Id, type Lookup } from '../../inversify/common/id.js'
import { ContextError } from '../../support/errors.js'
import { ContextHolder } from './context-holder.js'

/**
 * Makes a property look its bean up in the active context, at every read. Write the property
 * with `declare`: a real field would hide the getter.
 *
 * @example
 * class Invoice {
 *   \@injectActive(Mailer) declare readonly mailer: Mailer
 * }
 */
export function injectActive(id: Id, lookup?: Lookup): PropertyDecorator {
  checkId('injectActive', id)
  return (target, key) => {
    if (typeof key === 'object') {
      throw new ContextError(
        'injectActive was used as a standard decorator. Turn on `experimentalDecorators`, as for Inversify.',
      )
    }
    const type = typeof target === 'function' ? target : target.constructor
    const property = `${type.name}.${String(key)}`
    if (type !== target && typeof key === 'string' && definesField(String(type), key)) {
      throw new ContextError(
        `${property} is a class field, which hides the getter of injectActive on every instance. ` +
          `Write it as \`declare ${key}: …\`, or turn off \`useDefineForClassFields\`.`,
      )
    }
    Object.defineProperty(target, key, {
      configurable: true,
      get: () => ContextHolder.get(id, lookup),
      set() {
        throw new ContextError(
          `${property} follows the active context, so it cannot be assigned. In a test, use app.override.`,
        )
      },
    })
  }
}

const TEXT = /\/\*[^]*?\*\/|\/\/.*|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'|`(?:\\[^]|[^`\\])*`/g
const REGEXP =
  /(?<=[(,=:[!&|?;{]\s*|\breturn\s*)\/(?![*/])(?:\\.|\[(?:\\.|[^\]\\\n])*\]|[^/\\\n[])+\//g

/** A field is defined on each new instance, where nothing can step in. Only the source shows it. */
function definesField(source: string, key: string): boolean {
  const name = key.replaceAll(/\W/g, '\\$&')
  // Compilers that lower a field call a helper, or Object.defineProperty.
  const lowered = `(?:defineProperty|publicField)\\w*(?:\\.default)?\\)?\\(this,\\s*["']${name}["']`
  if (new RegExp(lowered, 'i').test(source)) return true

  let depth = 0
  let members = ''
  for (const char of source.replaceAll(new RegExp(`${TEXT.source}|${REGEXP.source}`, 'g'), ' ')) {
    if (char === '}' || char === ')') depth--
    if (depth === 1) members += char
    if (char === '{' || char === '(') depth++
  }
  return new RegExp(`(?:^|[;}\\n])\\s*${name}\\s*(?:[;=\\n]|$)`).test(members)
}
