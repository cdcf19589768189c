import { nodeProcess } from './globals.js'

/** The file and line that called `entry`, relative to the working directory. */
export function callerOf(entry: (...args: never[]) => unknown): string {
  const trace: { stack?: string } = {}
  ;(Error as Partial<ErrorConstructor>).captureStackTrace?.(trace, entry)
  const frame = /^\s*at (?:.*? \()?(?:file:\/\/)?(.+?):(\d+):\d+\)?$/m.exec(trace.stack ?? '')
  return frame ? `${relativePath(frame[1] ?? '')}:${frame[2]}` : 'unknown source'
}

export const slashed = (path: string): string => path.replaceAll('\\', '/')

export function relativePath(path: string): string {
  const directory = slashed(`${nodeProcess?.cwd?.()}/`)
  const file = slashed(path)
  return file.startsWith(directory) ? file.slice(directory.length) : file
}
