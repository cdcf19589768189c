import { subscribe } from 'node:diagnostics_channel'
import type { ListenOptions, Server } from 'node:net'

/**
 * Notes the servers that begin to listen at a fixed address while `isOfFile` holds, since the next file
 * could not take that address. The returned function ends a file, and tells whether one still listens.
 */
export function watchServers(isOfFile: () => boolean): () => boolean {
  const servers: Server[] = []
  subscribe('tracing:net.server.listen:asyncStart', (message) => {
    const { server, options } = message as { server: Server; options: ListenOptions }
    if ((Number(options.port) || options.path) && isOfFile()) servers.push(server)
  })
  return () => servers.splice(0).some(({ listening }) => listening)
}
