import * as api from 'vitest/node'
import {
  CHANNEL,
  type Edits,
  type EditsApplied,
  type FileEnded,
  type Instructions,
  type Message,
  type MissingInternals,
} from '../protocol.js'
import type { Reason } from '../reasons.js'
import type { Attempt, Call } from './attempt.js'
import type { Docblock } from './docblock.js'
import { takePoolId } from './pool-ids.js'
import { reportError } from './vitest.js'

export const BUILT_IN = { forks: 'ForksPoolWorker', threads: 'ThreadsPoolWorker' } as const

export type Request<Type> = Extract<api.WorkerRequest, { type: Type }>
export type RunRequest = Request<'run' | 'collect'>
type Response = { readonly type: string; readonly error?: unknown }

/** What a worker needs to know of a test file. */
export interface FileToRun extends Docblock {
  readonly spec: api.TestSpecification
  /** Why the file must have a worker to itself. */
  readonly isolated: Reason | undefined
  readonly setupFiles: readonly string[]
}

/** What connects real workers to Vitest, for one of its requests. */
export interface Host {
  readonly options: api.PoolOptions
  readonly start: Request<'start'>
  readonly request: RunRequest
  /** The workers that get Vitest's answers. */
  readonly workers: Set<Worker>
  isStopped(): boolean
  relay(call: object): void
}

/** Hears the messages that cannot wait for the end of a file. */
export interface FileListener {
  contextReady(this: void, cpuMs: number | undefined): void
  copyTaken(url: string): void
  fetching(url: string, viteEnvironment: string): void
}

let lastWorkerId = 0

/** Equal for two workers that were started alike. These options cannot change later. */
export function startOptionsKey({ options }: Host, { environment }: FileToRun): string {
  return JSON.stringify([environment, options.env, options.execArgv])
}

/** One real process or thread, which runs files one at a time. */
export class Worker {
  readonly startOptionsKey: string
  readonly #project: api.TestProject
  readonly #real: api.PoolWorker
  readonly #first: FileToRun
  readonly #firstHost: Host
  readonly #poolId: ReturnType<typeof takePoolId>
  readonly #started: Promise<void>
  readonly #messages: Message[] = []
  #host: Host | undefined
  #waiting: { resolve(response: Response): void; reject(error: unknown): void } | undefined
  #listener: FileListener | undefined
  #attempt: Attempt | undefined
  /** The held call whose answer is for this object, since the worker has had one already. */
  #releasing: { readonly id: string | undefined; done(): void } | undefined
  #death: Error | undefined
  #isUp = false
  #hasMissedCall = false

  constructor(host: Host, first: FileToRun) {
    const { options } = (this.#firstHost = host)
    const { project } = options
    const Real = api[BUILT_IN[project.config.pool as keyof typeof BUILT_IN]]
    this.startOptionsKey = startOptionsKey(host, first)
    this.#project = project
    this.#first = first
    this.#poolId = takePoolId(project, host.start.poolId)
    this.#real = new Real({ ...options, environment: first.environment }) as api.PoolWorker
    this.attach(host)
    this.#started = this.#start(host)
  }

  /** Whether the worker is alive, and made no call to Vitest while it had no host to answer. */
  get isUsable(): boolean {
    return this.#isUp && !this.#hasMissedCall
  }

  /** Moves the worker to another host, or to none between two runs. */
  attach(host: Host | undefined): void {
    this.#host?.workers.delete(this)
    this.#host = host
    host?.workers.add(this)
  }

  send(message: api.WorkerRequest): void {
    const { i: id, e: error } = message as { i?: string; e?: unknown }
    if (id && id === this.#releasing?.id) {
      this.#report({ error }, 'Unhandled Error')
      this.#releasing.done()
    } else if (this.#isUp) this.#real.send(message)
  }

  /** Resolves to the worker's messages about this file. Rejects if the worker dies. It asks for `instructions` once it is up. */
  async run(
    { spec, tags, environment }: FileToRun,
    instructions: () => Instructions,
    attempt: Attempt,
    listener: FileListener,
  ): Promise<{
    given: Instructions
    ended: FileEnded | undefined
    missing: MissingInternals | undefined
  }> {
    this.#listener = listener
    await this.#started
    const host = this.#host as Host
    const { context } = host.request
    const isConfirmation = attempt.kind === 'confirmation'
    const file = {
      filepath: spec.moduleId,
      fileTags: tags,
      testLocations: spec.testLines,
      testNamePattern: spec.testNamePattern,
      testIds: spec.testIds,
      testNames: Reflect.get(spec, 'testNames') as unknown,
      testTagsFilter: spec.testTagsFilter,
    }
    const given = instructions()
    const fresh = {
      files: [file],
      environment,
      providedContext: { ...context.providedContext, [CHANNEL]: given },
      workerId: ++lastWorkerId,
      // A worker that has outlived a run has been told of all edits already.
      invalidates: [],
      // The name filter and the mode for snapshots may have changed since its start.
      ...((host !== this.#firstHost || isConfirmation) && {
        config: this.#configOf(host, isConfirmation),
      }),
    }
    this.#attempt = attempt
    const request = this.#ask({ ...host.request, context: { ...context, ...fresh } })
    const { error } = await request.finally(() => (this.#attempt = undefined))
    if (error && !attempt.take({ m: 'onUnhandledError', a: [error, 'Test Run Error'] }))
      this.#report({ error }, 'Test Run Error')
    const messages = this.#messages.splice(0)
    return {
      given,
      ended: messages.find((message) => message.type === 'file-ended'),
      missing: messages.find((message) => message.type === 'missing-internals'),
    }
  }

  /** Gives Vitest the calls that an attempt has held back, each once it has dealt with the one before. */
  async release({ held }: Attempt): Promise<void> {
    for (const call of held) {
      if (!this.#host || this.#host.isStopped()) return
      const answered =
        call.i && new Promise<void>((done) => (this.#releasing = { id: call.i, done }))
      this.#host.relay({ t: 'q', ...call })
      await answered
    }
  }

  /** Has the worker drop everything but its warm contexts and their unedited modules. */
  async applyEdits(edits: Edits): Promise<EditsApplied> {
    return (await this.#exchange({ [CHANNEL]: edits })) as EditsApplied
  }

  /** Resolves to the facts of what happened after the worker's last file. */
  async stop(): Promise<unknown[]> {
    try {
      if (this.#isUp) this.#report(await this.#ask({ type: 'stop' }), 'Teardown Error')
    } finally {
      await this.kill()
    }
    return this.#messages.flatMap((each) => (each.type === 'worker-ended' ? each.events : []))
  }

  async kill(): Promise<void> {
    const wasUp = this.#isUp
    this.#isUp = false
    this.attach(undefined)
    this.#releasing?.done()
    // Stopping a child process that a signal has ended would wait for an exit that is over.
    if (wasUp) await this.#real.stop()
    this.#poolId.release()
  }

  async #start(host: Host): Promise<void> {
    if (host.isStopped()) throw new Error('The run was interrupted.')
    await this.#real.start()
    this.#isUp = true
    this.#real.on('message', (data) =>
      this.#receive(Object(this.#real.deserialize(data)) as object),
    )
    for (const event of ['error', 'exit']) this.#real.on(event, (cause) => this.#die(cause))
    const { environment } = this.#first
    const context = {
      ...host.start.context,
      pool: this.#project.config.pool,
      config: this.#configOf(host),
      environment,
    }
    const { error } = await this.#ask({ ...host.start, poolId: this.#poolId.value, context })
    if (error) throw error
  }

  #configOf({ start: { context } }: Host, writesNothing = false): object {
    const { isolated, setupFiles } = this.#first
    // The plugin's setup file must finish before the others load, and 'parallel' promises no order.
    const sequence = { ...context.config.sequence, ...(!isolated && { setupFiles: 'list' }) }
    const snapshotOptions = {
      ...context.config.snapshotOptions,
      ...(writesNothing && { updateSnapshot: 'none' }),
    }
    return {
      ...context.config,
      isolate: isolated !== undefined,
      setupFiles,
      sequence,
      snapshotOptions,
    }
  }

  #ask(message: object): Promise<Response> {
    return this.#exchange({ ...message, __vitest_worker_request__: true })
  }

  #exchange(message: object): Promise<Response> {
    return new Promise((resolve, reject) => {
      if (this.#death) throw this.#death
      this.#waiting = { resolve, reject }
      this.#real.send(message as api.WorkerRequest)
    })
  }

  #receive(message: object): void {
    const own = Reflect.get(message, CHANNEL) as Message | undefined
    if (own?.type === 'edits-applied') this.#waiting?.resolve(own)
    else if (own?.type === 'context-ready') this.#listener?.contextReady(own.cpuMs)
    else if (own?.type === 'copy-taken') this.#listener?.copyTaken(own.url)
    else if (own) this.#messages.push(own)
    else if ('__vitest_worker_response__' in message)
      this.#waiting?.resolve(message as unknown as Response)
    else if (this.#host) this.#pass(message, this.#host)
    else this.#answerAlone(message)
  }

  #pass(call: Call, host: Host): void {
    if (call.m === 'fetch') this.#listener?.fetching(String(call.a?.[0]), String(call.a?.[2]))
    const taken = this.#attempt?.take(call)
    if (!taken) host.relay(call)
    else if (call.i) this.send({ t: 's', i: call.i, r: taken.answer } as never)
  }

  /** Between two runs Vitest does not listen. */
  #answerAlone({ m: method, i: id, a: args }: Call): void {
    const isLog = method === 'onUserConsoleLog'
    if (isLog)
      this.#project.vitest.logger.outputStream.write(
        (args?.[0] as { content?: string })?.content ?? '',
      )
    else if (method) this.#hasMissedCall = true
    if (id) this.send({ t: 's', i: id, ...(!isLog && { e: 'No test is running.' }) } as never)
  }

  #report({ error }: Pick<Response, 'error'>, type: string): void {
    const { vitest } = this.#project
    if (error && this.#host) reportError(vitest, error, type)
    else if (error) vitest.logger.error(Reflect.get(error, 'stack') ?? error)
  }

  #die(cause: unknown): void {
    this.#death ??=
      cause instanceof Error ? cause : new Error(`It exited with code ${String(cause)}.`)
    this.#isUp = false
    // A worker exits by itself after its last answer, and Node may tell of that, or of a write that failed,
    // before it has read the answer. The event loop reads once more between two immediates.
    setImmediate(() => setImmediate(() => this.#waiting?.reject(this.#death)))
  }
}
