import { createRequire } from 'node:module'
import { slashed } from '../support/source.js'

// What is loaded with `require` is in Node's cache, and Vite's runner knows nothing of it.

const { cache } = createRequire(import.meta.url)

export const requiredFiles = (): string[] => Object.keys(cache)

/** Removes from Node's cache the project files that these modules first required, directly or not. */
export function forgetRequiredBy(files: ReadonlySet<string>): void {
  const isFromDropped = (module: NodeJS.Module | null | undefined): boolean =>
    Boolean(module) && (files.has(slashed(module?.filename ?? '')) || isFromDropped(module?.parent))
  // An addon cannot be loaded twice.
  const paths = requiredFiles().filter(
    (path) => !/node_modules|\.node$/.test(path) && isFromDropped(cache[path]?.parent),
  )
  for (const path of paths) Reflect.deleteProperty(cache, path)
}
