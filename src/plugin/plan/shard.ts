import { relative } from 'node:path'
import type { TestSpecification } from 'vitest/node'
import { isPooled } from '../../internals/main/pool.js'
import { groupBy } from '../../support/collections.js'
import { slashed } from '../../support/source.js'
import type { PlannedFile } from './plan.js'

/** How far over an even share a shard may go, to keep a context's files together. */
const SLACK = 0.2

/** The files of one shard, counted from 1. The cut depends on nothing but names and sources. */
export function shardOf(
  specs: readonly TestSpecification[],
  planned: ReadonlyMap<TestSpecification, PlannedFile>,
  root: string,
  index: number,
  count: number,
): TestSpecification[] {
  const ids = new Map(
    specs.map((spec) => [
      spec,
      `${spec.project.name}\0${slashed(relative(root, spec.moduleId))}\0${isPooled(spec)}`,
    ]),
  )
  const idOf = (spec: TestSpecification): string => ids.get(spec) ?? ''
  const groups = groupBy(
    specs.toSorted((a, b) => (idOf(a) < idOf(b) ? -1 : 1)),
    (spec) => {
      const file = planned.get(spec)
      return file && !file.isolated ? `${spec.project.name}\0\0${file.group}` : idOf(spec)
    },
  )
  const largestFirst = [...groups.values()].sort((a, b) => b.length - a.length)
  const shards = cut(largestFirst, specs.length, count, SLACK)
  const isUsable = shards.every((shard) => shard.length > 0)
  return (isUsable ? shards : cut(largestFirst, specs.length, count, 0))[index - 1] ?? []
}

/** Gives each group to the shard with most room, and splits only a group that does not fit. */
function cut<T>(groups: readonly T[][], total: number, count: number, slack: number): T[][] {
  const shards = Array.from({ length: count }, (_, index) => ({
    share: Math.floor(total / count) + (index < total % count ? 1 : 0),
    files: [] as T[],
  }))
  const room = ({ share, files }: (typeof shards)[number]): number => share - files.length
  for (const group of groups) {
    for (const rest = [...group]; rest.length > 0;) {
      const shard = shards.reduce((best, each) => (room(each) > room(best) ? each : best))
      const fits = rest.length <= room(shard) + Math.floor(shard.share * slack)
      shard.files.push(...rest.splice(0, fits ? rest.length : room(shard)))
    }
  }
  return shards.map(({ files }) => files)
}
