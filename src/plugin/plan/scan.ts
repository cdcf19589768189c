/** A node of an ESTree syntax tree, as loosely as this file needs it. */
export interface Node {
  readonly type: string
  readonly start: number
  readonly end: number
  readonly [field: string]: unknown
}

/** An expression that may stand for a definition. */
export type Reference =
  | { readonly kind: 'name'; readonly name: string; readonly member?: string }
  | {
      readonly kind: 'definition'
      readonly text: string
      readonly base: Reference | undefined
      readonly parent: Reference | undefined
    }
  | { readonly kind: 'opaque'; readonly text: string }

export interface Import {
  readonly from: string
  /** The exported name, or `*` for the whole module. */
  readonly name: string
}

/** What one module's source says, with nothing resolved. */
export interface Scan {
  readonly specifiers: Set<string>
  readonly imports: Map<string, Import>
  readonly constants: Map<string, Reference>
  /** By exported name: a local name, or a re-export. */
  readonly exports: Map<string, string | Import>
  readonly starExports: string[]
  /** The definitions that it hands to testContext and its like. */
  readonly uses: Reference[]
  /** Whether its body assigns to `process.env`. */
  setsVariable: boolean
}

const USES = new Set(['testContext', 'contextFixture', 'cachedContext', 'rebindHolder'])
const WRAPPERS = /^(TSAs|TSSatisfies|TSNonNull|Parenthesized|Await)Expression$/

const child = (node: Node | undefined, field: string): Node | undefined =>
  (node?.[field] ?? undefined) as Node | undefined
const children = (node: Node | undefined, field: string): Node[] => (node?.[field] ?? []) as Node[]
const isType = (node: Node): boolean => node.importKind === 'type' || node.exportKind === 'type'

/** The name of an identifier, or the value of a plain string. */
function textOf(node: Node | undefined): string | undefined {
  const text = node?.type === 'Identifier' ? node.name : node?.value
  return typeof text === 'string' ? text : undefined
}

function propertyOf(object: Node | undefined, name: string): Node | undefined {
  const found = children(object, 'properties').find((each) => textOf(child(each, 'key')) === name)
  return child(found, 'value')
}

export function scan(program: Node, source: string): Scan {
  const result: Scan = {
    specifiers: new Set(),
    imports: new Map(),
    constants: new Map(),
    exports: new Map(),
    starExports: [],
    uses: [],
    setsVariable: false,
  }
  /** The name under which a function or an object was exported, however it was imported. */
  const originalName = (node: Node | undefined): string | undefined => {
    if (node?.type === 'MemberExpression') return textOf(child(node, 'property'))
    const local = textOf(node)
    const name = local && result.imports.get(local)?.name
    return name && name !== 'default' && name !== '*' ? name : local
  }

  function referenceOf(node: Node): Reference {
    const inner = WRAPPERS.test(node.type) && (child(node, 'expression') ?? child(node, 'argument'))
    if (inner) return referenceOf(inner)
    if (node.type === 'Identifier') return { kind: 'name', name: node.name as string }
    const text = source.slice(node.start, node.end).replaceAll(/\s/g, '')
    const object = node.type === 'MemberExpression' ? textOf(child(node, 'object')) : undefined
    if (object && result.imports.get(object)?.name === '*') {
      return { kind: 'name', name: object, member: textOf(child(node, 'property')) }
    }
    const callee = node.type === 'CallExpression' ? child(node, 'callee') : undefined
    const base = originalName(callee) === 'with' ? child(callee, 'object') : undefined
    if (!base && originalName(callee) !== 'defineContext') return { kind: 'opaque', text }
    const parent = propertyOf(children(node, 'arguments')[0], 'parent')
    return {
      kind: 'definition',
      text,
      base: base && referenceOf(base),
      parent: parent && referenceOf(parent),
    }
  }

  function visitCall(call: Node): void {
    const callee = child(call, 'callee')
    const name = originalName(callee) ?? ''
    const [first] = children(call, 'arguments')
    const used = name === 'setupContexts' ? propertyOf(first, 'context') : USES.has(name) && first
    if (used) result.uses.push(referenceOf(used))
  }

  function visit(node: Node, atTop: boolean): void {
    if (node.type === 'CallExpression') visitCall(node)
    else if (node.type === 'VariableDeclarator') {
      const [name, value] = [textOf(child(node, 'id')), child(node, 'init')]
      const reference =
        name && value && /Call|Identifier|TSAs|TSSat|Member/.test(value.type) && referenceOf(value)
      if (reference && (atTop || !result.constants.has(name))) result.constants.set(name, reference)
    } else if (atTop && node.type === 'AssignmentExpression') {
      if (source.startsWith('process.env', node.start)) result.setsVariable = true
    }
    const innerAtTop = atTop && !/Function|^Class/.test(node.type)
    for (const key in node) {
      const value = node[key]
      if (Array.isArray(value)) {
        for (const item of value as (Node | null)[]) if (item?.type) visit(item, innerAtTop)
      } else if ((value as Node | null)?.type && key !== 'parent') visit(value as Node, innerAtTop)
    }
  }

  const statements = children(program, 'body').filter((statement) => !isType(statement))
  for (const statement of statements) readImportOrExport(statement, result)
  for (const statement of statements) {
    const value = statement.type === 'ExportDefaultDeclaration' && child(statement, 'declaration')
    if (value) result.constants.set('default', referenceOf(value))
    visit(statement, true)
  }
  return result
}

function readImportOrExport(statement: Node, result: Scan): void {
  const from = textOf(child(statement, 'source'))
  const specifiers = children(statement, 'specifiers')
  if (from && (specifiers.length === 0 || !specifiers.every(isType))) result.specifiers.add(from)
  if (from && statement.type === 'ExportAllDeclaration') result.starExports.push(from)
  for (const specifier of specifiers) {
    const local = textOf(child(specifier, 'local')) ?? ''
    const exported = textOf(child(specifier, 'exported'))
    if (exported) result.exports.set(exported, from ? { from, name: local } : local)
    else if (from) {
      const whole = specifier.type === 'ImportNamespaceSpecifier' ? '*' : 'default'
      result.imports.set(local, { from, name: textOf(child(specifier, 'imported')) ?? whole })
    }
  }
}
