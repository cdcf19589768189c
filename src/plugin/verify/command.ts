#!/usr/bin/env node
import { readFileSync } from 'node:fs'
import { constants } from 'node:os'
import { OWN_FILES } from '../../internals/own-files.js'
import { ContextError, printable } from '../../support/errors.js'
import { Trials } from './trials.js'
import { renderVerdict } from './verdict.js'
import { verify } from './verify.js'

const HELP = `Usage: context-harness verify [Vitest's filters and options]

Runs your suite with each file isolated, and then on shared workers in several
orders, and compares the result of every test. For each difference it names the
earlier files that cause it, and a config that removes it. It changes no file,
and works whether or not the plugin is in your config.

Examples:
  npx context-harness verify
  npx context-harness verify test/api --project server --config vitest.ci.ts

Exit codes:
  0  No test differs.
  1  Some tests differ, or failed in plain Vitest and then passed.
  2  The suite could not be run.`

/** Vitest's options that would write files, or keep the runs from being compared. */
const REFUSED =
  /^(-u|-w|--(update|watch|ui|open|standalone|coverage|reporters?|output-?file|bail|shard|merge-?reports|inspect(-?brk)?|cache))(?=$|[=.])/i

async function main([command, ...args]: string[], signal: AbortSignal): Promise<number> {
  if ([command, ...args].some((word) => word === '--help' || word === '-h') || command === 'help') {
    console.log(HELP)
    return 0
  }
  if (command === '--version' || command === '-v') {
    const manifest = readFileSync(`${OWN_FILES}../package.json`, 'utf8')
    console.log((JSON.parse(manifest) as { version: string }).version)
    return 0
  }
  if (command !== 'verify') {
    const what = command ? printable(`There is no command "${command}".`) : 'Name a command.'
    throw new ContextError(`${what}\n\n${HELP}`)
  }
  const [refused] = args.flatMap((word) => REFUSED.exec(word)?.[0] ?? [])
  if (refused) {
    throw new ContextError(
      `verify does not take ${refused}, since it must run each file to its end and write nothing. Leave that out, and use filters to choose files.`,
    )
  }
  const findings = await verify(new Trials(args, signal))
  process.stdout.write(renderVerdict(findings))
  return findings.cases.length > 0 || findings.reference.hasFailedOnce ? 1 : 0
}

const stopping = new AbortController()
for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const)
  process.once(name, () => stopping.abort(128 + constants.signals[name]))

process.exitCode = await main(process.argv.slice(2), stopping.signal).catch((error: unknown) => {
  const { aborted, reason } = stopping.signal as { aborted: boolean; reason: number }
  if (aborted) console.error('\ncontext-harness: stopped, with no result.')
  else console.error('context-harness:', error instanceof ContextError ? error.message : error)
  return aborted ? reason : 2
})
