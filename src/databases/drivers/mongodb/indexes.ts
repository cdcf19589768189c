import { lacking, type Definition, type Schema } from './schema.js'

/** A schema, with the indexes of another besides, and the collections that those are on. Its own win by name. */
export function withIndexes(schema: Schema, more: Iterable<[string, Definition]>): Schema {
  const all = new Map(schema)
  for (const [name, made] of more) {
    const { indexes, ...rest } = all.get(name) ?? { ...made, indexes: [] }
    const added = made.indexes.filter((index) => !indexes.some((each) => each.name === index.name))
    if (rest.type !== 'view') all.set(name, { ...rest, indexes: [...indexes, ...added] })
  }
  return all
}

/** The indexes that one schema has and another lacks, with their collections. */
export function newIndexes(schema: Schema, before: Schema): Schema {
  return new Map(
    [...schema].flatMap(([name, found]): [string, Definition][] => {
      const indexes = lacking(found.indexes, before.get(name)?.indexes ?? [])
      return indexes.length > 0 ? [[name, { ...found, indexes }]] : []
    }),
  )
}
