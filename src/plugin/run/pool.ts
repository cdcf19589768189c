import { EventEmitter } from 'node:events'
import { availableParallelism } from 'node:os'
import * as api from 'vitest/node'
import type { Fact } from '../../recording/facts.js'
import { INSTRUCTIONS, type Instructions, type Message } from '../../worker/instructions.js'
import type { PlannedFile } from '../plan/plan.js'
import { POOL } from '../plan/pooled.js'

// This is the only file that knows Vitest's experimental pool API, and its workers' messages.

const BUILT_IN = { forks: 'ForksPoolWorker', threads: 'ThreadsPoolWorker' } as const
const KNOWN_MAJORS = ['4', '5']

type Kind = keyof typeof BUILT_IN
type Request<Type> = Extract<api.WorkerRequest, { type: Type }>
type RunRequest = Request<'run' | 'collect'>
type Response = { readonly type: string; readonly error?: unknown }

/** One real worker, which runs files one at a time. */
export interface Worker {
  /** Resolves to what the worker has said of its state, if anything. Rejects if it dies. */
  run(
    file: PlannedFile,
    instructions: Instructions,
  ): Promise<{ spoilt: string | undefined } | undefined>
  /** Resolves to what happened in it after its last file. */
  stop(): Promise<readonly Fact[]>
}

/** Is given the paths that Vitest wants run, and may run any files that could take their place. */
export type Drain = (
  paths: readonly string[],
  spawn: (first: PlannedFile) => Worker,
) => Promise<void>

/** Why the plugin cannot schedule this project's files, if it cannot. */
export function obstacleIn({ config, vitest }: api.TestProject): string | undefined {
  if (!Object.hasOwn(BUILT_IN, config.pool)) return `it uses the pool "${config.pool}"`
  const real = api[BUILT_IN[config.pool as Kind]] as typeof api.ForksPoolWorker | undefined
  const methods = ['start', 'stop', 'send', 'on', 'deserialize']
  const isKnown = KNOWN_MAJORS.includes(vitest.version.split('.')[0] ?? '')
  if (isKnown && methods.every((name) => real && name in real.prototype)) return undefined
  return `the pool API of Vitest ${vitest.version} is not one that it knows`
}

/**
 * Sends these files through `drain`. The project's own pool and isolation stay as configured.
 * Returns a function that must be called before the next run.
 */
export function route(
  project: api.TestProject,
  files: readonly PlannedFile[],
  drain: Drain,
): () => void {
  const marked = files.map(({ spec }) => spec)
  // Vitest keeps these between runs, and would take one with another pool for another file.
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

let lastWorkerId = 0

/**
 * What Vitest takes for one worker. It has no process of its own: the first few that Vitest starts
 * work through the schedule on real workers, and all later ones find nothing left to do.
 */
class Dispatcher extends EventEmitter implements api.PoolWorker {
  readonly name = POOL
  readonly cacheFs: boolean
  readonly #options: api.PoolOptions
  readonly #drain: Drain
  readonly #workers = new Set<api.PoolWorker>()
  readonly #poolIds = new Set<number>()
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
    await Promise.all([...this.#workers].map((worker) => this.#kill(worker)))
  }

  deserialize(data: unknown): unknown {
    return data
  }

  send(message: api.WorkerRequest): void {
    const reply = (response: Response): boolean =>
      this.emit('message', { ...response, __vitest_worker_response__: true })
    if (!message.__vitest_worker_request__) {
      // An answer to a worker's call. The others ignore an id that they do not know.
      for (const worker of this.#workers) worker.send(message)
    } else if (message.type === 'start') {
      this.#start = message
      queueMicrotask(() => reply({ type: 'started' }))
    } else if (message.type === 'run' || message.type === 'collect') {
      const paths = message.context.files.map((file) => file.filepath)
      this.#draining = this.#drain(paths, (first) => this.#spawn(message, first)).then(
        () => reply({ type: 'testfileFinished' }),
        (error: unknown) => reply({ type: 'testfileFinished', error }),
      )
    } else if (message.type === 'stop') {
      void this.#draining.then(() => reply({ type: 'stopped' }))
    }
  }

  /**
   * Vitest has given this dispatcher one id, up to `maxWorkers`. Its further live workers each get
   * that id plus a multiple of `maxWorkers`, which no other dispatcher can come to.
   */
  #takePoolId(): number {
    const { config, vitest } = this.#options.project
    const step =
      config.maxWorkers || vitest.config.maxWorkers || Math.max(availableParallelism() - 1, 1)
    let id = this.#start.poolId
    while (this.#poolIds.has(id)) id += step
    this.#poolIds.add(id)
    return id
  }

  #spawn(request: RunRequest, { isolated, environment, setupFiles }: PlannedFile): Worker {
    const { project } = this.#options
    const poolId = this.#takePoolId()
    const pool = project.config.pool as Kind
    const worker = new api[BUILT_IN[pool]]({ ...this.#options, environment }) as api.PoolWorker
    let waiting: { resolve(response: Response): void; reject(error: unknown): void } | undefined
    let death: Error | undefined
    const messages: Message[] = []

    const die = (cause: unknown): void => {
      death ??= cause instanceof Error ? cause : new Error(`It exited with code ${String(cause)}.`)
      this.#workers.delete(worker)
      waiting?.reject(death)
    }
    const onMessage = (data: unknown): void => {
      const message = Object(worker.deserialize(data)) as object
      if (INSTRUCTIONS in message) messages.push(message[INSTRUCTIONS] as Message)
      else if ('__vitest_worker_response__' in message)
        waiting?.resolve(message as unknown as Response)
      else this.emit('message', message)
    }
    const ask = (message: object): Promise<Response> =>
      new Promise((resolve, reject) => {
        if (death) throw death
        waiting = { resolve, reject }
        worker.send({ ...message, __vitest_worker_request__: true } as api.WorkerRequest)
      })
    const report = ({ error }: Response, type: string): void => {
      if (error) project.vitest.state.catchError(error, type)
    }

    const started = (async () => {
      if (this.#isStopped) throw new Error('The run was interrupted.')
      await worker.start()
      this.#workers.add(worker)
      worker.on('message', onMessage)
      worker.on('error', die)
      worker.on('exit', die)
      const { context } = this.#start
      const config = { ...context.config, isolate: isolated !== undefined, setupFiles }
      // The plugin's setup file must see the others load. One after the other is one way to be parallel.
      if (!isolated && project.config.isolate)
        config.sequence = { ...config.sequence, setupFiles: 'list' }
      const { error } = await ask({
        ...this.#start,
        poolId,
        context: { ...context, pool, config, environment },
      })
      if (error) throw error
    })()

    return {
      async run({ spec, tags }, instructions) {
        await started
        const file = {
          filepath: spec.moduleId,
          fileTags: tags,
          testLocations: spec.testLines,
          testNamePattern: spec.testNamePattern,
          testIds: spec.testIds,
          testNames: Reflect.get(spec, 'testNames') as unknown,
          testTagsFilter: spec.testTagsFilter,
        }
        const providedContext = { ...request.context.providedContext, [INSTRUCTIONS]: instructions }
        // Workers last for one run only, so none has old code to invalidate.
        const fresh = {
          files: [file],
          environment,
          providedContext,
          workerId: ++lastWorkerId,
          invalidates: [],
        }
        report(
          await ask({ ...request, context: { ...request.context, ...fresh } }),
          'Test Run Error',
        )
        return messages.splice(0).find((message) => message.type === 'put-back')
      },
      stop: async () => {
        try {
          if (this.#workers.has(worker)) report(await ask({ type: 'stop' }), 'Teardown Error')
        } finally {
          await this.#kill(worker)
          this.#poolIds.delete(poolId)
        }
        return messages.flatMap((each) =>
          each.type === 'last-words' ? (each.events as Fact[]) : [],
        )
      },
    }
  }

  async #kill(worker: api.PoolWorker): Promise<void> {
    // Stopping a child process that a signal has ended would wait for an exit that is over.
    if (this.#workers.delete(worker)) await worker.stop()
  }
}
