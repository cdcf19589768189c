import { nodeProcess } from './globals.js'

/** The file and line that called `entry`, relative to the working directory. */
export function callerOf(entry: (...args: never[]) => unknown): string {
  const trace: { stack?: string } = {}
  ;(Error as Partial<ErrorConstructor>).captureStackTrace?.(trace, entry)
  const frame = /^\s*at (?:.*? \()?(.+?):(\d+):\d+\)?$/m.exec(trace.stack ?? '')
  return frame ? `${relativePath(frame[1] ?? '')}:${frame[2]}` : 'unknown source'
}

/** A path as Vitest writes it: with forward slashes, and with a capital letter for a Windows drive. */
export const slashed = (path: string): string =>
  path.replaceAll('\\', '/').replace(/^[a-z]:\//, (drive) => drive.toUpperCase())

/** The same for a place in a stack or a module's address, which may be a `file:` URL. */
export function pathOf(place: string): string {
  if (!place.startsWith('file://')) return slashed(place)
  const { host, pathname } = new URL(place)
  const path = decodeURIComponent(pathname).replace(/^\/(?=[a-z]:\/)/i, '')
  return slashed(host ? `//${host}${path}` : path)
}

export function relativePath(place: string, from = nodeProcess?.cwd?.()): string {
  const directory = slashed(`${from}/`).replace(/\/\/$/, '/')
  const file = pathOf(place)
  return file.startsWith(directory) ? file.slice(directory.length) : file
}
