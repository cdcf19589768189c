import { withAll } from './collections.js'
import { orNothing } from './values.js'

/**
 * The base of every error of this package. Thrown as it is for misuse.
 *
 * @example
 * await startContext(shop).catch((error) => console.error(error instanceof ContextError))
 */
export class ContextError extends Error {
  override name = 'ContextError'
}

/**
 * The holder was asked for a bean where no context is active.
 *
 * @example
 * expect(() => ContextHolder.current()).toThrow(NoActiveContextError)
 */
export class NoActiveContextError extends ContextError {
  override name = 'NoActiveContextError'
}

/**
 * A context could not start. Names the bean that failed and the chain that wanted it.
 *
 * @example
 * await expect(startContext(shop)).rejects.toThrow(ContextStartError)
 */
export class ContextStartError extends ContextError {
  override name = 'ContextStartError'
}

/**
 * A closed context was used. Says who closed it, and why.
 *
 * @example
 * await context.close()
 * expect(() => context.get(Mailer)).toThrow(ContextClosedError)
 */
export class ContextClosedError extends ContextError {
  override name = 'ContextClosedError'
}

/**
 * Hooks failed while a context or a layer closed. All the other hooks still ran.
 *
 * @example
 * await context.close().catch((error: ContextCloseError) => console.error(error.errors))
 */
export class ContextCloseError extends ContextError {
  override name = 'ContextCloseError'
  /** Every failure, in the order that they happened. */
  readonly errors: readonly unknown[]

  constructor(message: string, errors: readonly unknown[]) {
    super(message, { cause: errors[0] })
    this.errors = errors
  }
}

/**
 * A bean was called after its context or layer had ended, or while another context was active.
 *
 * @example
 * expect(() => mailerOfAnotherContext.send('Hello')).toThrow(StaleBeanError)
 */
export class StaleBeanError extends ContextError {
  override name = 'StaleBeanError'
}

/** A worker could get no copy of a database. No other worker would, so the plugin runs no further file. */
export class DatabaseSetupError extends ContextError {
  override name = 'DatabaseSetupError'
}

/** A test was not run, since the database could not be brought back to what it needs. */
export class LostCheckpointError extends ContextError {
  override name = 'LostCheckpointError'
}

/** An original database is not what it was as the run began. */
export class OriginalChangedError extends ContextError {
  override name = 'OriginalChangedError'
}

/** Joins what happened, its details and what to do. */
export function lines(first: string, ...rest: (string | false | undefined)[]): string {
  return [first, ...rest.filter((line) => line)].join('\n  ')
}

/** Warns the user of something that fails no test. */
export function notice(first: string, ...rest: string[]): void {
  console.warn(`context-harness: ${lines(first, ...rest)}`)
}

const noticedObjects = new WeakSet<object>()
const noticedTexts = new Set<string>()

/** The same, but only for the first notice about one subject. */
export function noticeOnce(subject: object | string, first: string, ...rest: string[]): void {
  const noticed = (typeof subject === 'string' ? noticedTexts : noticedObjects) as Set<unknown>
  if (!noticed.has(subject)) notice(first, ...rest)
  noticed.add(subject)
}

export function messageOf(error: unknown): string {
  if (error instanceof Error) return error.message
  return orNothing(() => String(error)) ?? 'a value that is not an Error'
}

/** Whether an error from a worker, or one that it wraps, has one of these names. */
export const isNamed = (error: unknown, names: readonly string[]): boolean =>
  causesOf(error).some((each) => names.includes(Reflect.get(each, 'name') as string))

/** An error and those behind it, the innermost last. */
export function causesOf(error: unknown, depth = 0): object[] {
  if (typeof error !== 'object' || !error || depth > 5) return []
  const { cause, errors } = error as { cause?: unknown; errors?: unknown }
  return [error, ...[cause, errors].flat().flatMap((each) => causesOf(each, depth + 1))]
}

/** Throws the only error as it is, or several as one. */
export function throwAll(errors: readonly unknown[], summary: string): void {
  if (errors.length === 1) throw errors[0]
  if (errors.length > 1) {
    throw new AggregateError(errors, lines(summary, ...errors.map(messageOf)), { cause: errors[0] })
  }
}

/** Runs each step in turn, even after a failure, and then throws all that failed. */
export async function runAll(steps: Iterable<() => unknown>, summary: string): Promise<void> {
  const errors: unknown[] = []
  for (const step of steps) {
    try {
      await step()
    } catch (error) {
      errors.push(error)
    }
  }
  throwAll(errors, summary)
}

/** Shows control characters as escapes, so that a name cannot drive the terminal. */
export function printable(text: string): string {
  return text.replaceAll(
    /[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu,
    (char) => `\\u{${char.charCodeAt(0).toString(16)}}`,
  )
}

/** Whether an error, or one of its causes, has one of Node's codes. */
export function hasCode(error: unknown, code: string): boolean {
  const chain = withAll([error], (each) =>
    each instanceof Object && 'cause' in each ? [each.cause] : [],
  )
  return [...chain].some((each) => Reflect.get(Object(each) as object, 'code') === code)
}
