// A lint rule that holds the layout of CONTRIBUTING.md.
import { dirname, relative, resolve, sep } from 'node:path'
import { fileURLToPath } from 'node:url'

/** The folders of `src`. A file may import from its own, and from those further down. */
export const LAYOUT = [
  'plugin/verify',
  'plugin',
  'plugin/run',
  'plugin/plan',
  'plugin/report',
  'vitest',
  'vitest/frames',
  'vitest/sharing',
  'vitest/recording',
  'vitest/doubles',
  'databases',
  'databases/drivers/postgres',
  'databases/drivers/mysql',
  'databases/drivers/mongodb',
  'databases/drivers/redis',
  'databases/drivers/sqlite',
  'databases/drivers',
  'isolation',
  'isolation/modules',
  'isolation/resources',
  'isolation/packages',
  'isolation/journal',
  'isolation/tables',
  'comparison',
  'internals/main',
  'internals/worker',
  'internals',
  'core/requests',
  '.',
  'core/holder',
  'core/cache',
  'core/context',
  'core/layers',
  'core/beans',
  'core/state',
  'core/definition',
  'inversify',
  'inversify/v6',
  'inversify/v7',
  'inversify/common',
  'support',
]

const SOURCE = fileURLToPath(new URL('../src', import.meta.url))
const folderOf = (path) => relative(SOURCE, dirname(path)).replaceAll(sep, '/') || '.'

function objection(file, specifier, isTypeOnly) {
  const folder = folderOf(file)
  const rank = LAYOUT.indexOf(folder)
  if (rank < 0) return `Add src/${folder} to the layout, here and in CONTRIBUTING.md.`
  if (specifier.startsWith('.')) {
    const target = folderOf(resolve(dirname(file), specifier))
    if (LAYOUT.indexOf(target) < rank)
      return `src/${folder} may not import src/${target}, which is above it.`
    if (target.startsWith('inversify/v') && folder !== 'inversify' && folder !== target) {
      return 'Only src/inversify tells the versions of Inversify apart.'
    }
  }
  const isInMainEntry = rank >= LAYOUT.indexOf('.')
  if (
    /^@?vitest(\/|$)/.test(specifier) &&
    (isInMainEntry || /^(plugin\/report|databases\/|core)/.test(folder))
  ) {
    return `src/${folder} must work without Vitest.`
  }
  if (isTypeOnly) return undefined
  if (specifier.startsWith('node:') && isInMainEntry)
    return 'The main entry must bundle for a browser.'
  if (specifier === 'inversify' && !folder.startsWith('inversify')) {
    return "Only src/inversify runs Inversify's code."
  }
  return undefined
}

const imports = {
  create(context) {
    const check = (node) => {
      const specifier = node.source?.value
      const isTypeOnly = (node.importKind ?? node.exportKind) === 'type'
      const message = specifier && objection(context.filename, specifier, isTypeOnly)
      if (message) context.report({ node, message })
    }
    return {
      ImportDeclaration: check,
      ImportExpression: check,
      ExportAllDeclaration: check,
      ExportNamedDeclaration: check,
    }
  },
}

/** Vitest's and Vite's private names, and the parts of their API that give access to their insides. */
const INSIDES =
  /__vite|\$\$jest|\b(TestRunner|pluginContainer|moduleGraph|PoolWorker)\b|vitest\.state\b/

const internals = {
  create(context) {
    if (folderOf(context.filename).startsWith('internals')) return {}
    return {
      Program(node) {
        const [name] = INSIDES.exec(context.sourceCode.text) ?? []
        if (name) context.report({ node, message: `Only src/internals may know of ${name}.` })
      },
    }
  },
}

export default { meta: { name: 'layout' }, rules: { imports, internals } }
