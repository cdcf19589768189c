import { fileURLToPath } from 'node:url'
import { relativePath, slashed } from '../support/source.js'
import { isOwnFile, OWN_FILES } from './own-files.js'
import { currentFile, worker } from './worker.js'

interface Frame {
  readonly path: string
  readonly line: number
  /** Whether it is in no named function, as the body of a module is. */
  readonly isAnonymous: boolean
}

const RUNTIME = /^node:|[\\/]node_modules[\\/](@vitest|vite|vitest)[\\/]/

/** The frames of the running code, the innermost first. */
function allFrames(): Frame[] {
  const limit = Error.stackTraceLimit
  Error.stackTraceLimit = 100
  const { stack = '' } = new Error()
  Error.stackTraceLimit = limit
  const frames: Frame[] = []
  for (const text of stack.split('\n')) {
    if (/^\s*at async /.test(text)) break
    const [, name, place, line] = /^\s*at (?:(.*?) \()?(.+?):(\d+):\d+\)?$/.exec(text) ?? []
    if (!place) continue
    const path = place.startsWith('file://') ? fileURLToPath(place) : place
    frames.push({ path: slashed(path), line: Number(line), isAnonymous: !name || name === 'eval' })
  }
  return frames
}

/** The user's frames that led here, the innermost first. What follows them only awaits that code. */
function userFrames(): Frame[] {
  // The setup entry stands for the user's own call.
  const isUsers = ({ path }: Frame): boolean =>
    !isOwnFile(path) || path === `${OWN_FILES}vitest/setup.js`
  const frames = allFrames().filter(isUsers)
  const isRuntime = frames.map(({ path }) => RUNTIME.test(path))
  const first = isRuntime.indexOf(false)
  const end = isRuntime.indexOf(true, first)
  return first < 0 ? [] : frames.slice(first, end < 0 ? undefined : end)
}

/** Where the call was set off: in the body of a module, if one is loading. */
export function outermostCall(): Pick<Frame, 'path' | 'line'> {
  return userFrames().at(-1) ?? { path: 'a module', line: 0 }
}

export function isCalledFromSetup(): boolean {
  return userFrames().some(({ path }) => worker().config.setupFiles.includes(path))
}

/** The module whose body is running, if that is not one which Vitest runs anew for each file. */
export function sharedModuleCalling(): string | undefined {
  const perFile = [currentFile()?.filepath, ...worker().config.setupFiles]
  const frames = userFrames()
  if (frames.some(({ path }) => perFile.includes(path))) return undefined
  const outermost = frames.at(-1)
  return outermost?.isAnonymous ? relativePath(outermost.path) : undefined
}

const asSites = (_: Error, sites: NodeJS.CallSite[]): NodeJS.CallSite[] => sites

/** The first file on the stack that is neither the caller's own nor matches `skipped`. It is cheap, since it makes no text. */
export function callingFile(depth: number, skipped: RegExp): string {
  const { stackTraceLimit } = Error
  const prepareStackTrace = Reflect.get(Error, 'prepareStackTrace')
  const trace: { stack?: NodeJS.CallSite[] } = {}
  Error.stackTraceLimit = depth
  Error.prepareStackTrace = asSites
  Error.captureStackTrace(trace, callingFile)
  const { stack } = trace
  Error.stackTraceLimit = stackTraceLimit
  Error.prepareStackTrace = prepareStackTrace
  // While Node formats another stack, this one comes as text.
  const [own, ...files] = (Array.isArray(stack) ? stack : []).map((site) => site.getFileName())
  return files.find((file) => file && file !== own && !skipped.test(file)) ?? ''
}
