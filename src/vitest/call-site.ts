import { fileURLToPath } from 'node:url'
import { relativePath } from '../context/source.js'
import { currentFile, worker } from './worker.js'

interface Frame {
  readonly path: string
  /** Whether it is in no named function, as the body of a module is. */
  readonly isAnonymous: boolean
}

/** The synchronous frames that led here, the innermost first. */
export function stackPaths(): Frame[] {
  const limit = Error.stackTraceLimit
  Error.stackTraceLimit = 100
  const { stack = '' } = new Error()
  Error.stackTraceLimit = limit
  const frames: Frame[] = []
  for (const line of stack.split('\n')) {
    if (/^\s*at async /.test(line)) break
    const [, name, place] = /^\s*at (?:(.*?) \()?(.+?):\d+:\d+\)?$/.exec(line) ?? []
    if (!place || place.startsWith('node:')) continue
    const path = place.startsWith('file://') ? fileURLToPath(place) : place
    frames.push({ path: path.replaceAll('\\', '/'), isAnonymous: !name || name === 'eval' })
  }
  return frames
}

/** The module whose body is running, if that is not one which Vitest runs anew for each file. */
export function sharedModuleCalling(): string | undefined {
  const perFile = [currentFile()?.filepath, ...worker().config.setupFiles]
  const frames = stackPaths().filter(
    ({ path }) => !/\/node_modules\/(@vitest|vite|vitest)\//.test(path),
  )
  if (frames.some(({ path }) => perFile.includes(path))) return undefined
  const outermost = frames.at(-1)
  return outermost?.isAnonymous ? relativePath(outermost.path) : undefined
}
