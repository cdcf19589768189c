import { createRequire } from 'node:module'
import { slashed } from '../support/source.js'

// Node keeps what is loaded with `require`, where Vite's runner does not see it.

const { cache } = createRequire(import.meta.url)

/** The files outside `node_modules` that have been required. */
export function requiredFiles(): string[] {
  return Object.keys(cache).filter((path) => !path.includes('node_modules'))
}

/** Has Node load those again that these modules were the first to require, directly or not. */
export function forgetRequiredBy(files: ReadonlySet<string>): void {
  const isTheirs = (module: NodeJS.Module | null | undefined): boolean =>
    Boolean(module) && (files.has(slashed(module?.filename ?? '')) || isTheirs(module?.parent))
  // An addon cannot be loaded twice.
  const paths = requiredFiles().filter(
    (path) => !path.endsWith('.node') && isTheirs(cache[path]?.parent),
  )
  for (const path of paths) Reflect.deleteProperty(cache, path)
}
