import { remedyFor } from '../../internals/reasons.js'
import { groupBy } from '../../support/collections.js'
import { counted, type Report } from './report.js'

/** How many files ran on how many workers, and the main reason why that was not fewer. */
export function describeSharing(report: Report): [count: string, ...reason: string[]] {
  const { workers } = report
  const files = workers.flatMap((worker) => worker.files)
  const count = `${counted(files.length, 'file')} ran on ${counted(workers.length, 'worker')}`
  const ended = isolatedIn(report)
  return [
    ended.length > 0 ? `${count}, with ${ended.length} isolated` : count,
    ...describeIsolated(ended),
  ]
}

/** The files that have lost their workers for one kind of reason. */
export interface Isolated {
  readonly files: readonly {
    readonly file: string
    readonly reason: string
    readonly kind: string | null | undefined
  }[]
  readonly remedy: string | undefined
}

export const isolatedIn = ({ workers }: Report): Isolated['files'] =>
  workers.flatMap(({ files }) =>
    files.flatMap(({ file, isolated, isolatedKind }) =>
      isolated ? { file, reason: isolated, kind: isolatedKind } : [],
    ),
  )

/** The most common kind comes first. */
export function byKindOfReason(all: Isolated['files']): Isolated[] {
  return [...groupBy(all, ({ reason, kind }) => kind ?? reason).values()]
    .sort((a, b) => b.length - a.length)
    .map((files) => ({ files, remedy: remedyFor(files[0]?.kind) }))
}

/** An example of a kind of reason, with its remedy. */
export function describeKind({ files: [first, ...others], remedy }: Isolated): string {
  const more = others.length > 0 ? `, and ${others.length} more like it` : ''
  return [`${first?.file}${more}, because ${first?.reason}.`, remedy ?? []].flat().join(' ')
}

/** The most common kind of reason. Nothing if no file is isolated. */
export const describeIsolated = (files: Isolated['files']): string[] =>
  byKindOfReason(files).slice(0, 1).map(describeKind)
