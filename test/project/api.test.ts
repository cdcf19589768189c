import ts from 'typescript'
import { expect, test } from 'vitest'
import manifest from '../../package.json'

const entries = Object.entries(manifest.exports).flatMap(([name, target]) =>
  typeof target === 'string' ? [] : [{ name, types: target.types }],
)
const program = ts.createProgram(
  entries.map(({ types }) => types),
  { module: ts.ModuleKind.NodeNext, types: [] },
)
const checker = program.getTypeChecker()
const printer = ts.createPrinter({ removeComments: true })
const resolved = (symbol) =>
  symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol
const exportsOf = (path) =>
  checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(path)))

/** Every declaration that a user can meet: the exports, the matchers, and all that they mention. */
function publicDeclarations() {
  const declarations = new Set<ts.Node>(
    entries.flatMap(({ types }) => exportsOf(types).flatMap((each) => resolved(each).declarations)),
  )
  declarations.add(
    program.getSourceFile('dist/vitest/matchers.d.ts').statements.find(ts.isModuleDeclaration),
  )
  const visit = (node) => {
    const symbol =
      ts.isTypeReferenceNode(node) || ts.isExpressionWithTypeArguments(node)
        ? checker.getSymbolAtLocation((node as any).typeName ?? (node as any).expression)
        : undefined
    for (const declaration of (symbol && resolved(symbol).declarations) ?? []) {
      const isOurs = !declaration.getSourceFile().fileName.includes('node_modules')
      if (isOurs && !ts.isTypeParameterDeclaration(declaration)) declarations.add(declaration)
    }
    ts.forEachChild(node, visit)
  }
  for (const declaration of declarations) visit(declaration)
  return [...declarations]
}

const textOf = (node) => printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile())

test('the public API is the one that is checked in, and has no `any`', async () => {
  const names = entries.map(
    ({ name, types }) =>
      `${name}: ${exportsOf(types)
        .map((each) => each.name)
        .toSorted()
        .join(', ')}`,
  )
  const text = [...names, ...publicDeclarations().map(textOf).toSorted()].join('\n\n')
  expect(text).not.toMatch(/\bany\b/)
  await expect(`${text}\n`).toMatchFileSnapshot('api.txt')
})

test('every public name has a doc comment', () => {
  const named = publicDeclarations().flatMap((node: any) => [node, ...(node.members ?? [])])
  const bare = named.filter((node) => {
    const name = node.name?.getText()
    return (
      name &&
      !['name', '#private', "'vitest'"].includes(name) &&
      ts.getJSDocCommentsAndTags(node).length === 0
    )
  })
  expect(bare.map(textOf)).toEqual([])
})
