// Node for Windows under Wine, with the packed package installed in a folder whose name has a space.
import { execFileSync, spawnSync } from 'node:child_process'
import { closeSync, mkdirSync, openSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { devDependencies } from '../../package.json'
import { before } from '../../scripts/stacks.json'
import { environmentFor } from '../support/project'

const NEEDS = {
  wine: "Debian's wine and wine64",
  'x86_64-w64-mingw32-ld': "Debian's binutils-mingw-w64-x86-64",
  micromamba: 'micromamba',
}

/** Rolldown calls a function of Windows 10 that Wine 8 lacks, and this older one does the same. */
const FORWARDER = 'LIBRARY bcryptprimitives\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n'

/** Sets all up in `work`. Returns the project's folder, and a function that runs Node in a folder below it. */
export function installWindows(work: string) {
  for (const [program, source] of Object.entries(NEEDS))
    if (spawnSync(program, ['--version']).error) throw new Error(`Install ${source} first.`)
  const [root, node] = [join(work, 'my shop'), join(work, 'node')]
  const env = environmentFor({
    WINEPREFIX: join(work, 'prefix'),
    WINEDEBUG: '-all',
    // Wine would offer to download these two.
    WINEDLLOVERRIDES: 'mscoree,mshtml=',
    NODE_EXTRA_CA_CERTS: undefined,
  })
  const run = (cwd: string, program: string, ...args: string[]) =>
    execFileSync(program, args, { cwd, env, stdio: 'ignore' })

  run(
    work,
    'micromamba',
    'create',
    '-y',
    '-p',
    node,
    '-c',
    'conda-forge',
    '--platform',
    'win-64',
    'nodejs=22',
  )
  run(work, 'wine', 'winecfg', '-v', 'win10')
  writeFileSync(join(work, 'forwarder.def'), FORWARDER)
  const library = join(work, 'prefix/drive_c/windows/system32/bcryptprimitives.dll')
  run(work, 'x86_64-w64-mingw32-ld', '--shared', '-e', '0', '-o', library, 'forwarder.def')

  mkdirSync(root)
  writeFileSync(join(root, 'package.json'), '{ "type": "module" }')
  execFileSync('npm', ['pack', '--ignore-scripts', '--pack-destination', work], { stdio: 'ignore' })
  const tarball = join(
    work,
    readdirSync(work).find((name) => name.endsWith('.tgz')),
  )
  const packages = ['vitest', 'inversify', 'reflect-metadata'].map(
    (name) => `${name}@${devDependencies[name]}`,
  )
  const options = ['--os=win32', '--cpu=x64', '--ignore-scripts', `--before=${before}`]
  execFileSync('npm', ['install', ...options, tarball, ...packages], { cwd: root, stdio: 'ignore' })

  /** Node cannot use a pipe of Linux for its streams, so they are files. */
  function runNode(cwd: string, ...args: string[]) {
    const path = join(work, 'output.txt')
    const output = openSync(path, 'w')
    const input = openSync(join(root, 'package.json'), 'r')
    const { status } = spawnSync('wine', [join(node, 'node.exe'), ...args], {
      cwd,
      env,
      stdio: [input, output, output],
      timeout: 240_000,
    })
    for (const file of [input, output]) closeSync(file)
    return { code: status, output: readFileSync(path, 'utf8') }
  }
  return { root, runNode, stop: () => spawnSync('wineserver', ['--kill'], { env }) }
}
