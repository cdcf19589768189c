import { fileURLToPath } from 'node:url'
import { relativePath, slashed } from '../support/source.js'
import { currentFile, worker } from './worker.js'

interface Frame {
  readonly path: string
  /** Whether it is in no named function, as the body of a module is. */
  readonly isAnonymous: boolean
}

/** A frame of Vitest or Node. What follows it in a trace only awaits the running code. */
const RUNTIME = /^node:|[\\/]node_modules[\\/](@vitest|vite|vitest)[\\/]/

/** The user's frames that led here, and ours, the innermost first. */
export function stackPaths(): Frame[] {
  const limit = Error.stackTraceLimit
  Error.stackTraceLimit = 100
  const { stack = '' } = new Error()
  Error.stackTraceLimit = limit
  const frames: Frame[] = []
  for (const line of stack.split('\n')) {
    if (/^\s*at async /.test(line)) break
    const [, name, place] = /^\s*at (?:(.*?) \()?(.+?):\d+:\d+\)?$/.exec(line) ?? []
    if (!place) continue
    if (RUNTIME.test(place)) break
    const path = place.startsWith('file://') ? fileURLToPath(place) : place
    frames.push({ path: slashed(path), isAnonymous: !name || name === 'eval' })
  }
  return frames
}

/** The module whose body is running, if that is not one which Vitest runs anew for each file. */
export function sharedModuleCalling(): string | undefined {
  const perFile = [currentFile()?.filepath, ...worker().config.setupFiles]
  const frames = stackPaths()
  if (frames.some(({ path }) => perFile.includes(path))) return undefined
  const outermost = frames.at(-1)
  return outermost?.isAnonymous ? relativePath(outermost.path) : undefined
}
