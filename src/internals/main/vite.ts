import type { TestProject } from 'vitest/node'

// The Vite server of a project, in the main process.

/** The id that Vite resolves an import to. Undefined if it does not resolve. */
export async function resolveImport(
  { vite }: TestProject,
  specifier: string,
  importer: string,
): Promise<string | undefined> {
  const resolving = vite.environments.ssr.pluginContainer.resolveId(specifier, importer)
  return (await resolving.catch(() => undefined))?.id
}

/** Runs the project's Vite plugins on a file, and leaves its imports as they are written. */
export async function transform(
  { vite }: TestProject,
  path: string,
  source: string,
): Promise<{ code: string; map: { mappings: string } | null }> {
  const { moduleGraph, pluginContainer } = vite.environments.ssr
  await moduleGraph.ensureEntryFromUrl(path)
  return pluginContainer.transform(source, path)
}

export function isKnownToVite({ vite }: TestProject, path: string): boolean {
  return Object.values(vite.environments).some(
    ({ moduleGraph }) => moduleGraph.getModulesByFile(path)?.size,
  )
}

export interface Invalidated {
  readonly ids: string[]
  /** Every form of URL under which a worker may ask for those modules. */
  readonly urls: string[]
  /** Whether a custom test environment is among them, which a worker loads only once. */
  readonly hasEnvironment: boolean
}

/** The URL of a file outside the root. On Windows a path begins with its drive, and the URL has a slash before that. */
export const outsideUrlOf = (path: string): string => `/@fs/${path.replace(/^\//, '')}`

export function urlsOf(id: string, url: string): string[] {
  return [url, outsideUrlOf(id), `/@id/${url.replace('\0', '__x00__')}`]
}

/** The modules whose transformed code Vite has thrown away since a time. */
export function invalidatedSince({ vite }: TestProject, time: number): Invalidated {
  const found = Object.values(vite.environments).flatMap(({ name, moduleGraph }) =>
    [...moduleGraph.idToModuleMap.values()]
      .filter((node) => node.lastInvalidationTimestamp >= time)
      .map(({ id, url }) => ({ name, id, url })),
  )
  return {
    ids: found.flatMap(({ id }) => id ?? []),
    urls: found.flatMap(({ id, url }) => urlsOf(id ?? '', url)),
    hasEnvironment: found.some(({ name }) => name === '__vitest__'),
  }
}
