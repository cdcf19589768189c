import {
  COSTS_TOO_MUCH,
  FAILED_WHEN_SHARED,
  MOCKS_MODULES,
  USES_NO_CONTEXT,
} from '../../internals/protocol.js'
import { groupBy } from '../../support/maps.js'
import { counted, type Report } from './report.js'

/** Each kind of reason for which a file has lost its worker, by a part of its text, with its remedy. */
const REMEDIES: readonly (readonly [part: string, remedy: string])[] = [
  ['`isolate` glob', 'Narrow the globs if fewer files need that.'],
  [USES_NO_CONTEXT, "Set `reload: 'every-file'` to let such files share workers."],
  [
    MOCKS_MODULES,
    'Set `reload` to let such files share workers, unless it is a package that mocks.',
  ],
  [FAILED_WHEN_SHARED, 'It shares a worker again after an edit of it, or of what it imports.'],
  [COSTS_TOO_MUCH, 'Mend the files that were run again, or list them in `isolate`.'],
  ['sets process.env', 'Set the variable in a setup file or a hook.'],
  ['registers tests', 'Register them in a function that the test file calls, or set `reload`.'],
  ["a library's patch", 'Have the library take its patch back, in `afterAll`.'],
  [
    'takes back a patch',
    "Set `reload`, or reset the library's state and leave its patch in place.",
  ],
  ['loaded twice', 'Take out of `reloadPackages` what that package is or holds.'],
  ['connections open', 'Close them in `afterAll`, or keep their pool in a context.'],
  [' leaves a ', 'Close it in `afterAll`, or open it in a context that closes it.'],
  ['is still loading', 'Await that import.'],
  ['cannot be undone', 'Use `vi.spyOn` or `vi.stubGlobal`, and freeze nothing that is shared.'],
]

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
  readonly files: readonly { readonly file: string; readonly reason: string }[]
  readonly remedy: string | undefined
}

export const isolatedIn = ({ workers }: Report): Isolated['files'] =>
  workers.flatMap(({ files }) =>
    files.flatMap(({ file, isolated }) => (isolated ? { file, reason: isolated } : [])),
  )

/** The most common kind comes first. */
export function byKindOfReason(all: Isolated['files']): Isolated[] {
  const remedyOf = (reason: string): string | undefined =>
    REMEDIES.find(([part]) => reason.includes(part))?.[1]
  return [...groupBy(all, ({ reason }) => remedyOf(reason) ?? reason).values()]
    .sort((a, b) => b.length - a.length)
    .map((files) => ({ files, remedy: remedyOf(files[0]?.reason ?? '') }))
}

/** An example of a kind of reason, with its remedy. */
export function describeKind({ files: [first, ...others], remedy }: Isolated): string {
  const more = others.length > 0 ? `, and ${others.length} more like it` : ''
  return [`${first?.file}${more}, because ${first?.reason}.`, remedy ?? []].flat().join(' ')
}

/** The most common kind of reason. Nothing if no file is isolated. */
export const describeIsolated = (files: Isolated['files']): string[] =>
  byKindOfReason(files).slice(0, 1).map(describeKind)
