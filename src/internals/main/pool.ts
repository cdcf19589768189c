import { EventEmitter } from 'node:events'
import * as api from 'vitest/node'
import { describeMissing, probe } from '../targets.js'
import { BUILT_IN, type Host, type Request, type RunRequest, type Worker } from './worker.js'

// This file and worker.ts use Vitest's experimental pool API.

/** The name under which Vitest knows the plugin's pool. */
const POOL = 'context-harness'
const KNOWN_MAJORS = ['4', '5']

/** Is given the paths that Vitest wants run, and may run any other files in their place. */
export type Drain = (paths: readonly string[], host: Host) => Promise<void>

/** Whether a file runs in the project's pool, and not in the type checker or a browser. */
export function isPooled({ pool, project }: api.TestSpecification): boolean {
  return pool === POOL || pool === project.config.pool
}

/** Why the plugin cannot drive this project's workers, if it cannot. */
export function obstacleIn({ config, vitest }: api.TestProject): string | undefined {
  if (!Object.hasOwn(BUILT_IN, config.pool)) return `it uses the pool "${config.pool}"`
  if (!KNOWN_MAJORS.includes(vitest.version.split('.')[0] ?? ''))
    return `the pool API of Vitest ${vitest.version} is not one that it knows`
  const real = api[BUILT_IN[config.pool as keyof typeof BUILT_IN]] as
    { prototype: object } | undefined
  const missing = probe({ poolWorker: () => real?.prototype }, ['pool'])
  return missing.length > 0 ? describeMissing(missing) : undefined
}

/**
 * Sends these files through `drain`. The project's own pool and isolation stay as configured.
 * Returns a function that must be called before the next run.
 */
export function route(
  project: api.TestProject,
  specs: readonly api.TestSpecification[],
  drain: Drain,
): () => void {
  const marked = [...specs]
  // Vitest keeps specifications between runs, and would take one with another pool for a second file.
  const unmark = (): void => {
    for (const spec of marked.splice(0)) Object.assign(spec, { pool: project.config.pool })
  }
  const createPoolWorker = (options: api.PoolOptions): api.PoolWorker => {
    unmark()
    return new Dispatcher(options, drain)
  }
  project.config.poolRunner = { name: POOL, createPoolWorker }
  for (const spec of marked) Object.assign(spec, { pool: POOL })
  return unmark
}

/**
 * What Vitest takes for one worker. It has no process of its own: the first few that Vitest starts
 * work through the schedule on real workers, and all later ones find nothing left to do.
 */
class Dispatcher extends EventEmitter implements api.PoolWorker {
  readonly name = POOL
  readonly cacheFs: boolean
  readonly #options: api.PoolOptions
  readonly #drain: Drain
  readonly #workers = new Set<Worker>()
  #start!: Request<'start'>
  #draining: Promise<unknown> = Promise.resolve()
  #isStopped = false

  constructor(options: api.PoolOptions, drain: Drain) {
    super()
    this.#options = options
    this.#drain = drain
    this.cacheFs = options.project.config.pool === 'forks'
  }

  async start(): Promise<void> {}

  async stop(): Promise<void> {
    this.#isStopped = true
    await Promise.all([...this.#workers].map((worker) => worker.kill()))
  }

  deserialize(data: unknown): unknown {
    return data
  }

  send(message: api.WorkerRequest): void {
    const reply = (response: object): boolean =>
      this.emit('message', { ...response, __vitest_worker_response__: true })
    if (!message.__vitest_worker_request__) {
      // This answers one worker's call. The other workers ignore an id that they do not know.
      for (const worker of this.#workers) worker.send(message)
    } else if (message.type === 'start') {
      this.#start = message
      queueMicrotask(() => reply({ type: 'started' }))
    } else if (message.type === 'run' || message.type === 'collect') {
      const paths = message.context.files.map((file) => file.filepath)
      this.#draining = this.#drain(paths, this.#hostFor(message)).then(
        () => reply({ type: 'testfileFinished' }),
        (error: unknown) => reply({ type: 'testfileFinished', error }),
      )
    } else if (message.type === 'stop') {
      void this.#draining.then(() => reply({ type: 'stopped' }))
    }
  }

  #hostFor(request: RunRequest): Host {
    return {
      options: this.#options,
      start: this.#start,
      request,
      workers: this.#workers,
      isStopped: () => this.#isStopped,
      relay: (message) => void this.emit('message', message),
    }
  }
}
