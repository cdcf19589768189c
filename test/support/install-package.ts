import { cpSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'

const require = createRequire(import.meta.url)
const INSTALLED = '.tmp/projects/node_modules'

/** Sample projects live in .tmp, and find the package in node_modules as a user's project would. */
export default async function setup() {
  const from = dirname(require.resolve('context-harness/package.json'))
  rmSync('.tmp/projects', { recursive: true, force: true })
  for (const part of ['package.json', 'dist'])
    cpSync(join(from, part), join(INSTALLED, 'context-harness', part), { recursive: true })
  if (!process.env.INVERSIFY_AS_PUBLISHED) await installInversifyAsOneFile()
}

/** Hundreds of workers load Inversify, and its many files take each four times as long. The small stacks use those. */
async function installInversifyAsOneFile() {
  const { build } = await import('rolldown')
  const input = require.resolve('inversify')
  const folder = join(INSTALLED, 'inversify')
  const output = { file: join(folder, 'index.js') }
  await build({ input, output, platform: 'node', external: /^reflect-metadata/ })
  writeFileSync(join(folder, 'index.d.ts'), `export * from ${JSON.stringify(input)}`)
  writeFileSync(join(folder, 'package.json'), '{ "type": "module", "exports": "./index.js" }')
}
