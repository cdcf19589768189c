import { pathOf, relativePath } from '../../support/source.js'
import { isOwnFile, OWN_FILES } from '../own-files.js'
import { runsForEachFile, workerConfig } from './state.js'

interface Frame {
  readonly path: string
  readonly line: number
  /** Whether the frame has no function name, as the body of a module has none. */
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
    frames.push({ path: pathOf(place), line: Number(line), isAnonymous: !name || name === 'eval' })
  }
  return frames
}

/** The user's frames that led here, the innermost first, up to the first frame of Vitest or Node. */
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

/** The user's outermost frame. While a module loads, that is a line of its body. */
export function outermostCall(): Pick<Frame, 'path' | 'line'> {
  return userFrames().at(-1) ?? { path: 'a module', line: 0 }
}

export function isCalledFromSetup(): boolean {
  return userFrames().some(({ path }) => workerConfig().setupFiles.includes(path))
}

/** The module whose body is running, unless a test file or a setup file is on the stack. */
export function sharedModuleCalling(): string | undefined {
  const frames = userFrames()
  if (frames.some(({ path }) => runsForEachFile(path))) return undefined
  const outermost = frames.at(-1)
  return outermost?.isAnonymous ? relativePath(outermost.path) : undefined
}

export const isVitestFile = (path: string): boolean => /\/node_modules\/@?vitest\//.test(path)

const asSites = (_: Error, sites: NodeJS.CallSite[]): NodeJS.CallSite[] => sites

/**
 * The first file that is not skipped, among `depth` frames above the caller and the caller's
 * caller, which are the harness's. It formats no stack, so it is cheap.
 */
export function callingFile(depth: number, isSkipped: (path: string) => boolean): string {
  const { stackTraceLimit } = Error
  const prepareStackTrace = Reflect.get(Error, 'prepareStackTrace')
  const trace: { stack?: NodeJS.CallSite[] } = {}
  Error.stackTraceLimit = depth + 2
  Error.prepareStackTrace = asSites
  Error.captureStackTrace(trace, callingFile)
  const { stack } = trace
  Error.stackTraceLimit = stackTraceLimit
  Error.prepareStackTrace = prepareStackTrace
  // While Node formats another stack, this one comes as text.
  for (const site of Array.isArray(stack) ? stack.slice(2) : []) {
    const path = pathOf(site.getFileName() ?? '')
    if (path && !isSkipped(path)) return path
  }
  return ''
}
