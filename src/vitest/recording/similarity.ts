import { createHash } from 'node:crypto'
import { inspect, types } from 'node:util'
import type { Definition } from '../../core/definition/definition.js'
import type { RunningContext } from '../../core/state/running-context.js'
import { withoutImportNames } from '../../internals/worker/module-runner.js'
import type { Binding } from '../../inversify/common/binding.js'
import { nameOf } from '../../inversify/common/id.js'
import { ModuleRecord } from '../../isolation/journal/module-record.js'
import { lifeCycle } from '../../isolation/life-cycle.js'
import { canInspect, readHidden, variablesIn } from '../../support/inspector.js'
import { getOrCreate } from '../../support/collections.js'
import { isObject, ownValue, sourceOf } from '../../support/values.js'
import type { Nearest } from './facts.js'

/** Definitions that differ in more than this are not worth comparing. */
const MAX_DIFFERENCES = 3
const MAX_CLOSURE_VALUES = 50

interface Difference {
  readonly text: string
  readonly isEquivalent: boolean
}

/** What each module object bound, as text. */
const moduleSignatures = new WeakMap<object, string>()

/** By source text, since a reloaded class is another object with the same code. */
const codeSignatures = new Map<string, string>()
const MAX_CODE_SIGNATURES = 10_000

function signatureOfCode(code: string): string {
  if (codeSignatures.size > MAX_CODE_SIGNATURES) codeSignatures.clear()
  return getOrCreate(codeSignatures, code, () => digest([withoutImportNames(code)]))
}

/** Text that is equal for two values that were written alike. It is compared, and never shown. */
function signatureOf(value: unknown): string {
  if (typeof value === 'function') return signatureOfCode(sourceOf(value))
  // No getter or trap is run, since the value is the application's.
  if (types.isProxy(value)) return 'proxy'
  const keys = isObject(value) ? Object.keys(value).slice(0, 50) : []
  const methods = keys.map((key) => ownValue(value as object, key))
  const text = inspect(value, { depth: 2, sorted: true, customInspect: false, showProxy: true })
  return [text, ...methods.filter((each) => typeof each === 'function').map(signatureOf)].join()
}

/** Text that is equal for two functions or modules which have the same values in their closures. */
function closureOf(value: unknown): string {
  if (!isObject(value) || types.isProxy(value) || !canInspect()) return ''
  // Inversify 7 keeps a module's function in a private field, and 6 in a public one.
  const [fields] = readHidden([{ object: value, names: new Set(), scopes: 'all' }])
  const reached = new Set<unknown>([
    fields?.named.get('#load') ?? ownValue(value, 'registry') ?? value,
  ])
  const found: unknown[] = []
  for (const object of reached) {
    if (typeof object !== 'function' || found.length > MAX_CLOSURE_VALUES) continue
    const [variables] = readHidden([
      { object, names: variablesIn(sourceOf(object)), scopes: 'all' },
    ])
    for (const variable of variables?.named.values() ?? []) {
      found.push(variable)
      reached.add(variable)
    }
  }
  return found.map(signatureOf).join()
}

function isAlike(
  a: unknown,
  b: unknown,
  signature = signatureOf as (value: unknown) => unknown,
): boolean {
  return signature(a) === signature(b) && closureOf(a) === closureOf(b)
}

function signatureOfBinding(binding: Binding): string {
  return `${nameOf(binding.id)} ${binding.lifetime} ${signatureOf(binding.source)}`
}

/** Remembers what the modules of a started context bound. Returns a signature of all its bindings. */
export function studyBindings(context: RunningContext): string {
  const byModule = new Map<unknown, string[]>()
  const names = context.driver.allBindings().map((binding) => {
    const { id, source, moduleId } = binding
    // A constant object may hold what differs by worker, such as a port.
    const signature = typeof source === 'object' ? undefined : signatureOfBinding(binding)
    if (moduleId !== undefined)
      getOrCreate(byModule, moduleId, () => []).push(signature ?? signatureOfBinding(binding))
    return signature ?? nameOf(id)
  })
  for (const module of context.definition.modules) {
    const signature = typeof module === 'function' ? undefined : byModule.get(module.id)
    if (signature) moduleSignatures.set(module, digest(signature))
  }
  // An application's own container fills up as files are imported, differently in each worker.
  return digest(context.definition.container ? [...byModule.keys()].map(() => '') : names)
}

/** Names a context by its signature, since identities do not travel between workers. */
export function fingerprint(definition: Definition, bindings: string): string {
  const properties = [...definition.properties].map(
    ([name, { value }]) => name + signatureOf(value),
  )
  const parent = definition.parent ? fingerprint(definition.parent, '') : ''
  return digest([
    definition.name,
    definition.source,
    ...definition.profiles,
    ...properties,
    ...definition.mocks.map(nameOf),
    bindings,
    parent,
  ])
}

function digest(parts: readonly string[]): string {
  return createHash('sha256').update(parts.join('\0')).digest('hex').slice(0, 16)
}

/** The most similar of some other definitions, and how it differs. Values are never named. */
export function nearestOf(
  definition: Definition,
  others: readonly Definition[],
): Nearest | undefined {
  const real = (differences: readonly Difference[]): number =>
    differences.filter(({ isEquivalent }) => !isEquivalent).length
  const [best] = others
    .filter((other) => other.key !== definition.key && isRelated(definition, other))
    .map((other) => ({ other, differences: differencesOf(definition, other) }))
    .filter(({ differences }) => real(differences) <= MAX_DIFFERENCES)
    .sort(
      (a, b) =>
        real(a.differences) - real(b.differences) || a.differences.length - b.differences.length,
    )
  return (
    best && {
      name: best.other.name,
      source: best.other.source,
      differences: best.differences.map(({ text }) => text),
      accidental: real(best.differences) === 0,
    }
  )
}

/** Two small definitions are never far apart, though they may have nothing to do with each other. */
function isRelated(a: Definition, b: Definition): boolean {
  const signature = ({ modules, container }: Definition): unknown[] =>
    [...modules, ...(container ? [container] : [])].map(
      (part) =>
        moduleSignatures.get(part) ?? (typeof part === 'function' ? signatureOf(part) : part),
    )
  const others = new Set(signature(b))
  return a.name === b.name || signature(a).some((each) => others.has(each))
}

function differencesOf(a: Definition, b: Definition): Difference[] {
  const differences = [
    ...listDifferences('modules', a.modules, b.modules),
    ...listDifferences('hooks', a.hooks, b.hooks),
  ]
  for (const option of ['container', 'lazy', 'unmanaged'] as const) {
    if (a[option] === b[option]) continue
    const comparable = typeof a[option] === 'function'
    differences.push(
      valueDifference(option, comparable && isAlike(a[option], b[option]), a[option]),
    )
  }
  for (const id of new Set([...a.mocks, ...b.mocks])) {
    if (a.mocks.includes(id) && b.mocks.includes(id)) continue
    differences.push({ text: `only one mocks ${nameOf(id)}`, isEquivalent: false })
  }
  if (a.autoMock !== b.autoMock)
    differences.push({ text: 'only one has autoMock', isEquivalent: false })
  for (const profile of new Set([...a.profiles, ...b.profiles])) {
    if (a.profiles.includes(profile) && b.profiles.includes(profile)) continue
    differences.push({ text: `only one has the profile "${profile}"`, isEquivalent: false })
  }
  for (const name of new Set([...a.properties.keys(), ...b.properties.keys()])) {
    const [mine, theirs] = [a.properties.get(name), b.properties.get(name)]
    if (mine?.key === theirs?.key) continue
    const sameShape = mine?.key.replaceAll(/#\d+/g, '') === theirs?.key.replaceAll(/#\d+/g, '')
    const alike = sameShape && isAlike(mine?.value, theirs?.value)
    differences.push(valueDifference(`property "${name}"`, alike, mine?.value))
  }
  if (a.parent?.key !== b.parent?.key) {
    const inParent = a.parent && b.parent ? differencesOf(a.parent, b.parent) : undefined
    const isEquivalent = inParent?.every((difference) => difference.isEquivalent) ?? false
    differences.push({ text: `the parent is another context`, isEquivalent })
  }
  return differences
}

function listDifferences(option: string, a: readonly object[], b: readonly object[]): Difference[] {
  if (a.length !== b.length) {
    return [{ text: `${option} has ${a.length} items, not ${b.length}`, isEquivalent: false }]
  }
  if (a.some((item, index) => item !== b[index]) && a.every((item) => b.includes(item))) {
    return [{ text: `${option} has the same items in another order`, isEquivalent: true }]
  }
  const signature = (item: unknown): unknown =>
    option === 'modules' && typeof item === 'object' && item
      ? (moduleSignatures.get(item) ?? item)
      : signatureOf(item)
  return a.flatMap((item, index) => {
    const other = b[index] as object
    const isEquivalent = item !== other && isAlike(item, other, signature)
    // The same part, from a module that has been evaluated again since.
    const isSame = item === other || (isEquivalent && isOfModule(item) && !isOfModule(other))
    return isSame ? [] : valueDifference(`${option}[${index}]`, isEquivalent, item)
  })
}

const isOfModule = (part: object): boolean =>
  lifeCycle.handover?.check.homeOf(part) instanceof ModuleRecord

function valueDifference(where: string, isEquivalent: boolean, value: unknown): Difference {
  const kind =
    typeof value === 'function' ? 'function with the same code' : 'object that looks the same'
  return { text: isEquivalent ? `${where} is another ${kind}` : `${where} differs`, isEquivalent }
}
