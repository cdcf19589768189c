import { mkdtempSync, writeFileSync } from 'node:fs'
import ts from 'typescript'
import { expect, test } from 'vitest'
import manifest from '../../package.json'
import { typeCheck } from '../support/project'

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

const examplesOf = (node) =>
  ts
    .getJSDocTags(node)
    .flatMap(({ tagName, comment }) =>
      tagName.text === 'example' ? ts.getTextOfJSDocComment(comment) : [],
    )
const exported = entries.flatMap(({ types }) => exportsOf(types).map(resolved))
const options = exported
  .filter(({ name }) => /Options$|^Lookup$/.test(name))
  .flatMap(({ members }) => [...members.values()])

test('every export and every option has an example', () => {
  const bare = [...exported, ...options].filter(
    ({ declarations }) => declarations.flatMap(examplesOf).length === 0,
  )
  expect(options.length).toBeGreaterThan(30)
  expect(bare.map(({ name }) => name)).toEqual([])
})

test('the examples type-check', async () => {
  const root = mkdtempSync('.tmp/projects/examples-')
  const imports = entries.map(
    ({ name, types }) =>
      `import { ${exportsOf(types)
        .map((each) => each.name)
        .join()} } from 'context-harness${name.slice(1)}'`,
  )
  const examples = publicDeclarations()
    .flatMap((node: any) => [node, ...(node.members ?? [])])
    .flatMap(examplesOf)
  const bodies = examples.map(
    (code) => `void async function () {\n${code.replaceAll(/^export (default )?|\\/gm, '')}\n}`,
  )
  writeFileSync(`${root}/examples.ts`, [...imports, APPLICATION, ...bodies].join('\n'))
  writeFileSync(`${root}/tsconfig.json`, '{ "extends": "../../../fixtures/tsconfig.json" }')
  expect(await typeCheck(root)).toMatchObject({ output: '', code: 0 })
})

/** All that the examples take for granted. */
const APPLICATION = `import type { Container, ContainerModule } from 'inversify'
import pg from 'pg'
import { beforeEach, expect, test, test as base } from 'vitest'
import { defineConfig } from 'vitest/config'
declare class Mailer { send(text: string): Promise<void> }
declare class Basket {}
declare class PriceCache {}
declare const logging: object
declare class LegacyLedger {}
declare const shop: ContextDefinition, database: ContextDefinition, app: TestApplication, context: ApplicationContext
declare const container: Container, createContainer: () => Container, mailerOfAnotherContext: Mailer
declare const { shopModule, databaseModule, fakeMail, smtp, orders, mail, postgres }: Record<string, ContainerModule>`
