import { mkdtempSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import ts from 'typescript'
import { expect, test } from 'vitest'

/** The lines of a user's file on which an editor shows an error, and those that it strikes through. */
function check(text: string, more = {}) {
  const file = join(resolve(mkdtempSync('.tmp/projects/types-')), 'user.mts')
  writeFileSync(file, text)
  const options = {
    module: ts.ModuleKind.NodeNext,
    strict: true,
    skipLibCheck: true,
    types: ['node'],
    ...more,
  }
  const service = ts.createLanguageService({
    ...ts.sys,
    useCaseSensitiveFileNames: () => true,
    getCompilationSettings: () => options,
    getScriptFileNames: () => [file],
    getScriptVersion: () => '1',
    getScriptSnapshot: (name) => ts.ScriptSnapshot.fromString(ts.sys.readFile(name) ?? ''),
    getDefaultLibFileName: ts.getDefaultLibFilePath,
  })
  const lineOf = ({ start }) => text.split('\n')[text.slice(0, start).split('\n').length - 1].trim()
  return {
    errors: service.getSemanticDiagnostics(file).map(lineOf),
    deprecated: service
      .getSuggestionDiagnostics(file)
      .filter((each) => each.reportsDeprecated)
      .map(lineOf),
  }
}

test('a strongly typed container and its modules can be used as they are', () => {
  const { errors } =
    check(`import { TypedContainer, TypedContainerModule } from '@inversifyjs/strongly-typed'
    import { defineContext } from 'context-harness'
    import { rebindHolder } from 'context-harness/vitest'
    type Beans = { port: number }
    const container = new TypedContainer<Beans>()
    const ports = new TypedContainerModule<Beans>(({ bind }) => void bind('port').toConstantValue(80))
    defineContext({ container, modules: [ports, () => ports] })
    defineContext({ container: async (_, parent) => new TypedContainer<Beans>({ parent }) })
    await rebindHolder(container)
    await rebindHolder(ports)`)
  expect(errors).toEqual(['await rebindHolder(ports)'])
})

test('a container function whose first parameter is not for the environment is struck through', () => {
  const { errors, deprecated } =
    check(`import { defineContext, type Environment } from 'context-harness'
    import { Container } from 'inversify'
    const withOptions = (options: any = {}) => new Container()
    const withObject = (overrides?: object) => new Container()
    const base = defineContext({ container: () => withOptions() })
    defineContext({ container: withOptions, name: 'shop' })
    base.with({ container: withObject })
    defineContext({ container: (environment?: Environment) => new Container() })
    defineContext({ container: (environment: Pick<Environment, 'get'>) => new Container() })
    defineContext({ container: (environment) => new Container() })
    defineContext({ container: new Container() })
    defineContext({})`)
  expect(errors).toEqual([])
  expect(deprecated).toEqual([
    "defineContext({ container: withOptions, name: 'shop' })",
    'base.with({ container: withObject })',
  ])
})

test('the types of every entry resolve under `moduleResolution: "node"`', () => {
  const { errors } = check(
    `import 'context-harness/setup'
    import { defineContext } from 'context-harness'
    import { isolateDatabase } from 'context-harness/databases'
    import { contextHarness } from 'context-harness/plugin'
    import { testContext } from 'context-harness/vitest'
    testContext(defineContext({}))
    contextHarness({ reload: 'never' })
    isolateDatabase(1)`,
    { module: ts.ModuleKind.ESNext, moduleResolution: ts.ModuleResolutionKind.Node10 },
  )
  expect(errors).toEqual(["contextHarness({ reload: 'never' })", 'isolateDatabase(1)'])
})

test('a stub has mock functions in the objects that its bean owns', () => {
  const { errors } = check(`import type { TestApplication } from 'context-harness/vitest'
    class Payments { checkout = { sessions: { create: () => 1 } }; ping() {} }
    declare const app: TestApplication
    const payments = await app.stub(Payments)
    payments.ping.mockClear()
    payments.checkout.sessions.create.mockReturnValue(2)
    payments.checkout.sessions.create.mockReturnValue('2')
    payments satisfies Payments`)
  expect(errors).toEqual(["payments.checkout.sessions.create.mockReturnValue('2')"])
})
