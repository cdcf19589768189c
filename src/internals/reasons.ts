// Why a file has a worker to itself, or is the last on one. Code acts on the kind, and never on the words.

const CLOSE_IT = 'Close it in `afterAll`, or open it in a context that closes it.'
const LEAVE_SHARED = 'Use `vi.spyOn` or `vi.stubGlobal`, and freeze nothing that is shared.'

/** For each kind: the reason, in which `%s` stands for its subject, and what the user can do about it. */
const WORDS = {
  // Known before the file runs.
  'left-to-vitest': ['Vitest isolates every file'],
  'no-reloading': ['%s'],
  glob: ['it matches an `isolate` glob', 'Narrow the globs if fewer files need that.'],
  'no-context': [
    'it uses no context',
    "Set `reload: 'every-file'` to let such files share workers.",
  ],
  'sets-variable': [
    'it sets process.env as it loads',
    'Set the variable in a setup file or a hook.',
  ],
  'replaces-required': [
    'it replaces a module in require.cache',
    'Use `vi.spyOn` on the exports of that module.',
  ],
  'writes-snapshots': [
    'it is about to write a snapshot',
    'It shares a worker again once its snapshots are there.',
  ],
  'failed-when-shared': [
    'it has failed on a used worker in an earlier run',
    'It shares a worker again after an edit of it, or of what it imports.',
  ],
  'rechecks-cost-more': [
    'running failed files again had cost more than sharing saved',
    'Mend the files that were run again, or list them in `isolate`.',
  ],
  // Found as the file ends.
  'own-runner': ['its test runner does not extend that of Vitest'],
  'package-mocks': ['%s mocks modules as it loads'],
  'package-tests': [
    '%s registers tests as it loads',
    'Register them in a function that the test file calls.',
  ],
  'left-patch': [
    "it leaves a library's patch on %s",
    'Have the library take its patch back, in `afterAll`.',
  ],
  'chai-plugin': ['a plugin of Chai has set the assertion %s', 'Call `chai.use` in a setup file.'],
  'stuck-change': ['it changes %s in a way that cannot be undone', LEAVE_SHARED],
  'stuck-spy': ['it spies on %s in a way that cannot be undone', LEAVE_SHARED],
  'fixed-package': [
    'it needs a new copy of %s',
    'Leave the exports of that package as they are, and name nothing in `reloadPackages` that it holds.',
  ],
  'open-connections': [
    'it and earlier files leave %s connections open',
    'Close them in `afterAll`, or keep their pool in a context.',
  ],
  'fixed-server': ['it leaves a server listening at a fixed address', CLOSE_IT],
  'open-resource': ['%s running, which a reload cannot stop', CLOSE_IT],
  'still-loading': ['%s is still loading as the file ends', 'Await that import.'],
  'failed-handover': ['its worker could not be put back: %s'],
  heap: ["its worker's heap had grown to %s MiB"],
  'edited-read': ['%s has changed since the worker read it'],
  'failed-rewind': ['its database could not be rewound'],
  'stranded-client': ['replacing its database has ended the connection of a single client'],
  'first-use-index': [
    'it makes an index at first use, which code that stays loaded would not make again',
  ],
  'kept-data': ["it keeps a failed test's data"],
  'changed-original': ['the original of its database has changed'],
  'worker-fixture': ["a fixture with `scope: 'worker'` writes to its database"],
} as const satisfies Record<string, readonly [text: string, remedy?: string]>

export type ReasonKind = keyof typeof WORDS

export interface Reason {
  readonly kind: ReasonKind
  /** It completes "because". */
  readonly text: string
}

export const reason = (kind: ReasonKind, subject: string | number = ''): Reason => ({
  kind,
  text: WORDS[kind][0].replace('%s', () => String(subject)),
})

/** For a file that is isolated at once, since all before it have ended their workers for one reason. */
export const asForAll = ({ kind, text }: Reason): Reason => ({
  kind,
  text: `every file so far had ended its worker, the last because ${text}`,
})

/** A shard from another release may have a kind that this one does not know, or none. */
export const remedyFor = (kind: string | null | undefined): string | undefined =>
  (WORDS as Partial<Record<string, readonly string[]>>)[kind ?? '']?.[1]
