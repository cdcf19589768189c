import { pathOf, relativePath } from '../../support/source.js'
import { isOwnFile, OWN_FILES } from '../own-files.js'
import { runsForEachFile, workerConfig } from './state.js'

const RUNTIME = /^node:|\/node_modules\/(@vitest|vite|vitest)\//
const MAX_FRAMES = 100

const asSites = (_: Error, sites: NodeJS.CallSite[]): NodeJS.CallSite[] => sites
const fileOf = (site: NodeJS.CallSite): string => pathOf(site.getFileName() ?? '')

/** The frames above the caller of `entry`, the innermost first. It formats no stack, so it is cheap. */
function framesAbove(entry: (...args: never[]) => unknown, limit: number): NodeJS.CallSite[] {
  const { stackTraceLimit } = Error
  const prepareStackTrace = Reflect.get(Error, 'prepareStackTrace')
  const trace: { stack?: NodeJS.CallSite[] } = {}
  Error.stackTraceLimit = limit
  Error.prepareStackTrace = asSites
  Error.captureStackTrace(trace, entry)
  const { stack } = trace
  Error.stackTraceLimit = stackTraceLimit
  Error.prepareStackTrace = prepareStackTrace
  // While Node formats another stack, this one comes as text.
  return Array.isArray(stack) ? stack : []
}

/** The user's frames that led here, the innermost first, up to the first frame of Vitest or Node. */
function userFrames(): NodeJS.CallSite[] {
  // The setup entry stands for the user's own call.
  const isUsers = (path: string): boolean =>
    path !== '' && (!isOwnFile(path) || path === `${OWN_FILES}vitest/setup.js`)
  const frames = framesAbove(userFrames, MAX_FRAMES).filter(
    (site) => !site.isAsync() && isUsers(fileOf(site)),
  )
  const isRuntime = frames.map((site) => RUNTIME.test(fileOf(site)))
  const first = isRuntime.indexOf(false)
  const end = isRuntime.indexOf(true, first)
  return first < 0 ? [] : frames.slice(first, end < 0 ? undefined : end)
}

/** The file of the user's outermost frame. While a module loads, that is the module. */
export function outermostFile(): string {
  const outermost = userFrames().at(-1)
  return outermost ? fileOf(outermost) : 'a module'
}

export const isCalledFromSetup = (): boolean =>
  userFrames().some((site) => workerConfig().setupFiles.includes(fileOf(site)))

/** The module whose body is running, unless a test file or a setup file is on the stack. */
export function sharedModuleCalling(): string | undefined {
  const frames = userFrames()
  if (frames.some((site) => runsForEachFile(fileOf(site)))) return undefined
  const outermost = frames.at(-1)
  // The body of a module has no name.
  return outermost && !outermost.getFunctionName() ? relativePath(fileOf(outermost)) : undefined
}

export const isVitestFile = (path: string): boolean => /\/node_modules\/@?vitest\//.test(path)

/** The first file that is not skipped, among `depth` frames above the two innermost, which are the harness's. */
export function callingFile(depth: number, isSkipped: (path: string) => boolean): string {
  const files = framesAbove(callingFile, depth + 2)
    .slice(2)
    .map(fileOf)
  return files.find((path) => path && !isSkipped(path)) ?? ''
}
