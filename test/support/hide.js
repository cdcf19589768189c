// Copied into a sample project. Vitest needs these members itself, so only the harness loses sight of them.

function isHarnessCalling(getter) {
  const trace = {}
  Error.captureStackTrace(trace, getter)
  const caller = trace.stack.split('\n').find((line) => /:\d+:\d+\)?$/.test(line))
  return caller?.includes('/context-harness/dist/')
}

function hide(holder, key) {
  let value = holder[key]
  const get = () => (isHarnessCalling(get) ? undefined : value)
  Object.defineProperty(holder, key, {
    configurable: true,
    enumerable: true,
    get,
    set(given) {
      if (this === holder) value = given
      else Object.defineProperty(this, key, { value: given, configurable: true, writable: true })
    },
  })
}

function hidePath(roots, path) {
  const [root, ...keys] = path.split('.')
  const key = keys.pop()
  hide(
    keys.reduce((holder, name) => holder[name], roots[root]),
    key,
  )
}

export function hideInWorker(api, path) {
  const mocker = globalThis.__vitest_mocker__
  const [root, key] = path.split('.')
  if (root === 'nothing') return
  if (root === 'moduleNode') {
    // The first module has been evaluated by now, and nothing imports it again.
    const [node] = mocker.moduleRunner.evaluatedModules.idToModuleMap.values()
    return void beforeSetup(api, () => delete node[key])
  }
  if (root === 'mockFunction') {
    const { fn } = api.vi
    api.vi.fn = (...args) => Object.assign(fn(...args), { [key]: undefined })
    return
  }
  // A file has no suite until it is collected.
  if (root === 'suite')
    return beforeSetup(api, () => hidePath({ suite: api.TestRunner.getCurrentSuite() }, path))
  // Vitest's own getter would make a new object at each read.
  const symbol = Symbol.for('$$jest-matchers-object')
  const registry = globalThis[symbol]
  Object.defineProperty(globalThis, symbol, { value: registry })
  const chain = Object.getOwnPropertySymbols(api.test).map((each) => api.test[each])
  const TestFixtures = chain.find((each) => each?.getFixtures).getFixtures().constructor
  hidePath({ ...api, mocker, registry, TestFixtures }, path)
}

/** Runs `work` as Vitest begins to import the first setup file. */
function beforeSetup({ TestRunner: { prototype } }, work) {
  const { importFile } = prototype
  prototype.importFile = function (...args) {
    prototype.importFile = importFile
    work()
    return importFile.apply(this, args)
  }
}

export function hideInMain({ BaseSequencer, ForksPoolWorker }, vitest, path) {
  const roots = {
    vitest,
    sequencer: BaseSequencer.prototype,
    poolWorker: ForksPoolWorker.prototype,
  }
  hidePath(roots, path)
}
