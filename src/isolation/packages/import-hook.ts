import { receiveMessageOnPort, type MessagePort } from 'node:worker_threads'
import { pathOf } from '../../support/source.js'
import { packageOf } from './manifests.js'

// Node's `resolve` hook. Node evaluates each URL once, so a package gets new URLs to be evaluated again.
// Before Node 22.15 a hook has a thread of its own, so all that it says and hears goes through a port.

interface Resolved {
  readonly url: string
}
interface Context {
  readonly parentURL?: string | undefined
  readonly conditions: readonly string[]
}
type Next<T> = (specifier: string, context: Context) => T

/** The hook is sent the folders of dropped packages, and sends one of these for each import between two. */
export type Import = readonly [importer: string, imported: string]

let port: MessagePort
const drops = new Map<string, number>()

export function initialize(data: { port: MessagePort }): void {
  port = data.port
}

export function* messagesOn<T>(from: MessagePort): Generator<T> {
  for (let next; (next = receiveMessageOnPort(from));) yield next.message as T
}

export function withNewUrl<T extends Resolved>(resolved: T, { parentURL, conditions }: Context): T {
  if (!resolved.url.startsWith('file:')) return resolved
  for (const folder of messagesOn<string>(port)) drops.set(folder, (drops.get(folder) ?? 0) + 1)
  const folder = packageOf(pathOf(resolved.url))
  const importer = parentURL?.startsWith('file:') ? packageOf(pathOf(parentURL)) : folder
  if (importer !== folder) port.postMessage([importer, folder] satisfies Import)
  const count = drops.get(folder)
  // `require` has a cache of its own, which can be emptied.
  if (!count || [...conditions].includes('require')) return resolved
  const url = new URL(resolved.url)
  url.searchParams.set('reloaded', String(count))
  return { ...resolved, url: url.href }
}

export async function resolve(
  specifier: string,
  context: Context,
  next: Next<Promise<Resolved>>,
): Promise<Resolved> {
  return withNewUrl(await next(specifier, context), context)
}
