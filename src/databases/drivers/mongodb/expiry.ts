import type { Client, Document } from './client.js'
import type { Definition } from './schema.js'

/**
 * Whether two lists of a collection's documents differ only in some that have expired. The server removes
 * those from an original by itself. Each list is a database, a collection, and the stages that give the documents.
 */
export async function hasOnlyExpired(
  client: Client,
  { indexes }: Definition,
  ...lists: [string, string, Document[]][]
): Promise<boolean> {
  const expired = indexes.flatMap(({ key, expireAfterSeconds: seconds }): Document | [] =>
    seconds === undefined
      ? []
      : { [Object.keys(key)[0] ?? '']: { $lte: new Date(Date.now() - 1000 * Number(seconds)) } },
  )
  if (expired.length === 0) return false
  const [one, other] = await Promise.all(
    lists.map(async ([database, name, stages]) => {
      const pipeline = [...stages, { $match: { $nor: expired } }, { $sort: { _id: 1 } }]
      return Buffer.concat(await client.aggregate<Buffer>(database, name, pipeline, { raw: true }))
    }),
  )
  return Boolean(other && one?.equals(other))
}
