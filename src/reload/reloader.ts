import { getHeapStatistics } from 'node:v8'
import { labelOf, onDefinition, type Definition } from '../definition/definition.js'
import type { CleanSlate } from '../files/clean-slate.js'
import { lines } from '../support/errors.js'
import { relativePath } from '../support/source.js'
import type { Edits, Message, Reload } from '../worker/instructions.js'
import { holdMocksWeakly } from '../worker/mock-registry.js'
import {
  aroundImports,
  beforeSpying,
  bypassCodeList,
  forgetCode,
  isFromVite,
  type ModuleRequest,
} from '../worker/module-runner.js'
import { instructions, worker } from '../worker/worker.js'
import { Copies, warmOf } from './copies.js'
import type { Copy } from './copy.js'
import { Leftovers } from './leftovers.js'
import { reloading } from './link.js'
import { forgetRequiredBy, requiredFiles } from './required.js'
import { rememberBeforeSpying } from './spied.js'
import { madeOf, warmIn } from './survivors.js'

/** How much a worker's heap may grow after its first file, and at most to half of what Node allows. */
const MAX_GROWTH = 2 ** 30

/** Has a worker evaluate the project's modules again, and drop them after their file. */
export class Reloader {
  readonly #mode: Reload
  readonly #slate: CleanSlate
  readonly #copies: Copies
  readonly #leftovers: Leftovers
  readonly #editedUrls = bypassCodeList()
  readonly #remade = new WeakSet<Definition>()
  readonly #unspy: (() => void)[] = []
  readonly #noticed = new Set<string>()
  /** `keepWarm` definitions that the running file or its setup has made itself. */
  #homeless: Definition[] = []
  /** Undefined until a file has ended. */
  #maxHeap: number | undefined

  constructor(mode: Reload, slate: CleanSlate) {
    this.#mode = mode
    this.#slate = slate
    this.#copies = new Copies(slate)
    this.#leftovers = new Leftovers(this.#copies)
    holdMocksWeakly()
    beforeSpying((exports) => this.#unspy.push(rememberBeforeSpying(exports)))
    onDefinition((definition) => this.#made(definition))
    aroundImports((request, proceed) => {
      const importing = this.#copies.import(request, proceed)
      return request.role
        ? importing.catch((error: unknown) => this.#explain(request, error))
        : importing
    })
  }

  survivors(): (definition: Definition) => boolean {
    const staying = this.#staying()
    const survives = this.#survivorsOf(staying)
    for (const definition of this.#homeless.splice(0))
      if (!survives(definition)) this.#noticeHomeless(definition)
    return survives
  }

  isRemade(definition: Definition): boolean {
    return this.#remade.has(definition)
  }

  outlivesRun(definition: Definition): boolean {
    return Boolean(instructions()?.outlivesRun) && warmIn(this.#copies.kept)(definition)
  }

  /** Drops the file's modules. Returns why the worker must run no further file, if it must not. */
  endFile(): string | undefined {
    const open = this.#copies.current.find(({ isOpen }) => isOpen)
    const staying = this.#staying()
    reloading.contexts?.abandon(this.#survivorsOf(staying))
    const leftover = this.#drop(staying)
    for (const unspy of this.#unspy.splice(0).reverse()) unspy()
    // A test file seldom runs twice, and its code would add up.
    forgetCode(new Set([worker().filepath ?? '']))
    this.#homeless = []
    if (open) return `${relativePath(open.name.file)} is still loading as the file ends`
    return leftover ?? this.#checkHeap()
  }

  /** Between two runs in watch mode, only `keepWarm` contexts and their unedited modules stay. */
  async settle({ paths, urls }: Edits): Promise<Message> {
    const edited = new Set(paths)
    const staying = warmOf(
      this.#copies.clean(({ name }) => edited.has(name.id) || edited.has(name.file)),
    )
    const { events = [], errors = [] } = (await reloading.contexts?.close(warmIn(staying))) ?? {}
    const leftover = this.#drop(staying)
    forgetCode(edited)
    for (const url of urls) this.#editedUrls.add(url)
    const spoilt = this.#slate.endRun() ?? leftover
    const packages = [...staying].flatMap(({ name }) => (name.isPackage ? name.file : []))
    const failures = errors.map((error) =>
      error instanceof Error ? (error.stack ?? error.message) : String(error),
    )
    return { type: 'settled', spoilt, events, failures, native: [...packages, ...requiredFiles()] }
  }

  #staying(): Set<Copy> {
    const clean = this.#copies.clean(() => false)
    return this.#mode === 'every-file' ? warmOf(clean) : clean
  }

  #survivorsOf(staying: ReadonlySet<Copy>): (definition: Definition) => boolean {
    if (this.#mode === 'every-file') return warmIn(staying)
    const { current, kept } = this.#copies
    const perFile = [worker().filepath, ...worker().config.setupFiles]
    const isDropped = (copy: Copy): boolean =>
      !staying.has(copy) && !perFile.includes(copy.name.file)
    return this.#slate.hasMocked || [...kept, ...current].some(isDropped)
      ? madeOf(staying)
      : () => true
  }

  #drop(staying: ReadonlySet<Copy>): string | undefined {
    const reason = this.#leftovers.sweep(staying)
    if (this.#mode === 'every-file') {
      const dropped = this.#copies.current.filter((copy) => !staying.has(copy))
      forgetRequiredBy(new Set(dropped.map(({ name }) => name.file)))
    }
    this.#copies.keep(staying)
    return reason
  }

  #made(definition: Definition): void {
    const { loading } = this.#copies
    loading?.definitions.push(definition)
    const isInUsedWorker = this.#maxHeap !== undefined && this.#mode === 'every-file'
    if (loading ? this.#copies.isAnother(loading) : isInUsedWorker) this.#remade.add(definition)
    if (!loading && definition.keepWarm) this.#homeless.push(definition)
  }

  #checkHeap(): string | undefined {
    const { used_heap_size: used, heap_size_limit: limit } = getHeapStatistics()
    this.#maxHeap ??= Math.min(used + MAX_GROWTH, limit / 2)
    return used > this.#maxHeap
      ? `its worker's heap had grown to ${Math.round(used / 2 ** 20)} MiB`
      : undefined
  }

  #noticeHomeless(definition: Definition): void {
    if (this.#noticed.has(definition.source)) return
    this.#noticed.add(definition.source)
    console.warn(
      lines(
        `context-harness: ${labelOf(definition)} has \`keepWarm\`, but a test file or a setup file makes it, and those run anew each time.`,
        'Define it at the top of a module that they import, or set `keepWarm: false` in `with`.',
      ),
    )
  }

  #explain({ file }: ModuleRequest, error: unknown): never {
    if (this.#maxHeap !== undefined && !isFromVite(error)) {
      console.warn(
        lines(
          `context-harness: ${relativePath(file)} failed to load on a worker that had run other files.`,
          "If it loads alone, the likely cause is a package that keeps a registry, which `reload` has filled twice. List such test files in the plugin's `isolate`.",
        ),
      )
    }
    throw error
  }
}
