import { spawnSync } from 'node:child_process'
import { rmSync } from 'node:fs'
import { createRequire } from 'node:module'

// A file that left src must not ship from an old dist.
rmSync('dist', { recursive: true, force: true })
const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc')
// To standard error, since `npm pack` runs this and its standard output is read by programs.
process.exitCode = spawnSync(process.execPath, [tsc], { stdio: ['ignore', 2, 2] }).status ?? 1
