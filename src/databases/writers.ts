import type { RunningContext } from '../core/state/running-context.js'

/** A file, a suite, or one attempt of a test. */
export interface Span {
  readonly kind: 'file' | 'suite' | 'test'
  readonly label: string
  /** False for a suite with no hooks, and for such a file once it has loaded. */
  mayWrite: boolean
  isOver: boolean
}

export interface ContextWriter {
  readonly kind: 'context'
  readonly label: string
  readonly context: RunningContext
  /** The contexts that have started on its rows and written none. Their own migrations may have found nothing to do. */
  readonly readers: ContextWriter[]
}

export interface FixtureWriter {
  readonly kind: 'fixture'
  readonly label: string
  /** Undefined for a fixture that lasts as long as the worker. */
  readonly file: Span | undefined
}

/** Whose rows a checkpoint holds. They last as long as their writer. */
export type Writer = Span | ContextWriter | FixtureWriter

export function isOver(writer: Writer): boolean {
  if (writer.kind === 'context') return writer.context.state === 'closed'
  return writer.kind === 'fixture' ? Boolean(writer.file?.isOver) : writer.isOver
}

export const isContext = (writer: Writer): writer is ContextWriter => writer.kind === 'context'
