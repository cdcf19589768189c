import { defineContext, startContext } from 'context-harness'
import { afterEach, expect, onTestFinished, test } from 'vitest'
import { contextBehind } from '../../src/core/state/running-context'
import { changesOfFile } from '../../src/isolation/journal/circumstances'
import { Journal } from '../../src/isolation/journal/journal'
import { ModuleRecord } from '../../src/isolation/journal/module-record'
import { FILE, SETUP, WORKER } from '../../src/isolation/journal/owners'
import { plainProperties } from '../../src/isolation/tables/shapes'
import { variables } from '../../src/isolation/tables/variables'

/** A journal that watches one object in the place of the globals, in a file whose tests have begun. */
function watching(world: Record<string, unknown> = {}) {
  const journal = new Journal()
  const table = plainProperties('world', world)
  journal.putBackFromNow([table])
  journal.owners.phase = 'tests'
  const endFile = () => {
    journal.endFile()
    const stuck = journal.baseline.putBack()
    journal.owners.phase = 'tests'
    return stuck
  }
  const during = (owner, work: () => unknown) => {
    const end = journal.beginWork(owner)
    work()
    end()
  }
  const stub = (owner, key: string, value: unknown) =>
    journal.stub(owner, { table, key, undoneBy: 'unstubAllGlobals' }, () => (world[key] = value))
  return { journal, world, endFile, during, stub }
}

async function contextIn({ owners }: Journal) {
  const handle = await startContext(defineContext({}))
  onTestFinished(() => handle.close())
  return { owner: owners.of(contextBehind(handle)), close: () => handle.close() }
}

async function load(journal: Journal, body: () => unknown) {
  const name = { id: 'helper', url: 'helper', file: 'helper.ts', isPackage: false }
  const module = new ModuleRecord(name, true)
  await journal.owners.load(module, async () => body())
  journal.collectChanges(module)
  module.endLoad(undefined)
  return module
}

const stubsOfFile = (journal: Journal) => (
  journal.collectChanges(),
  changesOfFile(journal).map(({ key }) => key)
)

afterEach(() => void delete process.env.SHOP)

test('each change goes to whoever was at work', async () => {
  const { journal, world, during } = watching()
  const { owner: context } = await contextIn(journal)
  journal.owners.phase = 'setup'
  world.bySetup = 1
  journal.collectChanges()
  journal.owners.phase = 'load'
  await load(journal, () => (world.byModule = 1))
  world.byFile = 1
  journal.enter(context)
  during(context, () => (world.byContext = 1))
  during(WORKER, () => (world.byWorker = 1))

  expect(
    journal.lines.map(({ owner, entry }) => `${owner.kind} ${entry.changes[0].key as string}`),
  ).toEqual([
    'setup bySetup',
    'module byModule',
    'file byFile',
    'context byContext',
    'worker byWorker',
  ])
})

test('what a file has added, replaced or deleted is put back, and what the worker has set stays', () => {
  const { world, endFile, during } = watching({ replaced: 'real', deleted: 'real' })
  during(WORKER, () => (world.lasting = 1))
  Object.assign(world, { added: 1, replaced: 'fake' })
  delete world.deleted
  expect(endFile()).toEqual([])
  expect(world).toEqual({ replaced: 'real', deleted: 'real', lasting: 1 })
})

test('a change that cannot be put back is named', () => {
  const { world, endFile } = watching()
  Object.defineProperty(world, 'fixed', { value: 1 })
  expect(endFile()).toEqual(['world.fixed'])
})

test('a module’s change ends with the file, and is the module’s again when a later file gets it', async () => {
  const { journal, world, endFile } = watching()
  const module = await load(journal, () => (world.locale = 'en'))
  endFile()
  expect(world).toEqual({})

  for (const entry of module.entries) journal.redo(module, entry)
  expect(world).toEqual({ locale: 'en' })
  expect(journal.collectChanges()).toEqual([])
  expect(journal.lines.map(({ owner }) => owner)).toEqual([module])
})

test('a context’s change ends with the file, and is made again when a later file gets the context', async () => {
  const { journal, world, endFile, during } = watching()
  const { owner } = await contextIn(journal)
  journal.enter(owner)
  during(owner, () => (world.client = 'of the context'))
  world.client = 'of the test'
  endFile()
  expect(world).toEqual({})
  journal.enter(owner)
  expect(world).toEqual({ client: 'of the context' })
})

test('an earlier file’s context finds its own values as it leaves, and the running file keeps its', async () => {
  const { journal, world, endFile, during } = watching({ fetch: 'real' })
  const { owner } = await contextIn(journal)
  journal.enter(owner)
  during(owner, () => (world.fetch = 'of the context'))
  endFile()
  world.fetch = 'of the file'
  during(owner, () => {
    expect(world.fetch).toBe('of the context')
    delete world.fetch
  })
  expect(world).toEqual({ fetch: 'of the file' })
})

test('undoing a file’s stubs returns to the value before its first, and spares those of setup files', () => {
  const { journal, world, stub } = watching()
  stub(SETUP, 'shared', 'of the setup')
  stub(SETUP, 'other', 'of the setup')
  stub(FILE, 'shared', 'first')
  stub(FILE, 'shared', 'second')
  journal.undoFileStubs()
  expect(world).toEqual({ shared: 'of the setup', other: 'of the setup' })
})

test('a variable that a test assigns is a stub of the file, until it has its old value again', () => {
  const { journal } = watching()
  process.env.SHOP = 'closed'
  expect(stubsOfFile(journal)).toEqual(['SHOP'])
  delete process.env.SHOP
  expect(stubsOfFile(journal)).toEqual([])
})

test('a variable that a setup file’s hook stubs is no stub of the file', () => {
  const { journal } = watching()
  const place = { table: variables, key: 'SHOP', undoneBy: 'unstubAllEnvs' } as const
  journal.stub(SETUP, place, () => (process.env.SHOP = 'open'))
  expect(stubsOfFile(journal)).toEqual([])
})

test('a variable in a copy of `process.env` is a stub too, and both objects are put back', () => {
  const { env } = process
  onTestFinished(() => void (process.env = env))
  const { journal, endFile } = watching()
  journal.baseline.watch([
    { ...plainProperties('process', process), keys: () => ['env'], isAmbient: false },
  ])
  env.SHOP = 'in the real one'
  process.env = { ...env, COPIED: '1' }
  delete process.env.SHOP
  expect(stubsOfFile(journal)).toEqual(['COPIED'])
  expect(endFile()).toEqual([])
  expect([process.env === env, env.SHOP, env.COPIED]).toEqual([true, undefined, undefined])
})

test('a context’s stubs outlast the file’s, and end with the context', async () => {
  const { journal, world, stub } = watching({ clock: 'real' })
  const { owner, close } = await contextIn(journal)
  stub(owner, 'clock', 'of the context')
  stub(FILE, 'clock', 'of the file')
  journal.undoFileStubs()
  expect(world).toEqual({ clock: 'of the context' })
  await close()
  expect(world).toEqual({ clock: 'real' })
  expect(journal.stubs.of(owner)).toEqual([])
})
