import { relative } from 'node:path'
import { slashed } from '../../support/source.js'
import type { Module } from './module-graph.js'
import type { Import, Reference } from './scan.js'

/** What the source suggests about one context. Its names are the same on every machine. */
export interface Guess {
  readonly name: string
  readonly ancestors: readonly string[]
  /** The name of the outermost definition that it extends or is a child of. */
  readonly family: string
  /** What it was traced to: a definition, an export that may be one, or just the code that gave it. */
  readonly kind: 'definition' | 'export' | 'code'
  /** The modules that it is made in, or is made from. Empty if they are not known. */
  readonly homes: readonly Module[]
}

/** Deeper than this, names are taken to go round in a circle. */
const MAX_STEPS = 50

/** Follows an expression through constants, imports and re-exports to the definition behind it. */
export function guess(
  root: string,
  module: Module,
  reference: Reference,
  steps = 0,
  exportedAs?: string,
): Guess | undefined {
  if (steps > MAX_STEPS) return undefined
  const follow = (next: Reference | undefined): Guess | undefined =>
    next && guess(root, module, next, steps + 1)
  if (reference.kind === 'name') {
    const imported = module.scan?.imports.get(reference.name)
    if (imported) {
      const name = reference.member ?? imported.name
      const from = module.imports.get(imported.from)
      const found = guessImport(root, module, { ...imported, name }, steps)
      return found ?? (from && untraced(placeOf(root, from, name), 'export', [from]))
    }
    const constant = module.scan?.constants.get(reference.name)
    // Test files that each write the same definition should end up together, so theirs go by text.
    const place = module.importers.length > 0 ? placeOf(root, module, reference.name) : undefined
    return constant && guess(root, module, constant, steps + 1, place)
  }
  const name = exportedAs ?? reference.text
  if (reference.kind === 'opaque')
    return untraced(name, exportedAs ? 'export' : 'code', exportedAs ? [module] : [])
  const [base, parent] = [follow(reference.base), follow(reference.parent)]
  return {
    name,
    ancestors: parent ? [parent.name, ...parent.ancestors] : (base?.ancestors ?? []),
    family: parent?.family ?? base?.family ?? name,
    kind: 'definition',
    homes:
      module.importers.length > 0
        ? [module]
        : [
            ...importsNamedIn(module, reference.text),
            ...(base?.homes ?? []),
            ...(parent?.homes ?? []),
          ],
  }
}

function untraced(name: string, kind: Guess['kind'], homes: Guess['homes']): Guess {
  return { name, ancestors: [], family: name, kind, homes }
}

/** For a definition in a test file, the modules that its parts come from. */
function importsNamedIn(module: Module, text: string): Module[] {
  const words = new Set(text.match(/[\w$]+/g))
  return [...(module.scan?.imports ?? [])].flatMap(
    ([name, { from }]) => (words.has(name) && module.imports.get(from)) || [],
  )
}

function placeOf(root: string, module: Module, name: string): string {
  return `${slashed(relative(root, module.path))}#${name}`
}

function guessImport(
  root: string,
  importer: Module,
  { from, name }: Import,
  steps: number,
): Guess | undefined {
  const module = importer.imports.get(from)
  if (!module?.scan || steps > MAX_STEPS) return undefined
  const exported =
    module.scan.exports.get(name) ?? (module.scan.constants.has(name) ? name : undefined)
  if (typeof exported === 'string')
    return guess(root, module, { kind: 'name', name: exported }, steps + 1)
  if (exported) return guessImport(root, module, exported, steps + 1)
  for (const star of module.scan.starExports) {
    // Barrels that export each other would take exponential time at one step each.
    const found = guessImport(root, module, { from: star, name }, steps + 10)
    if (found) return found
  }
  return undefined
}
