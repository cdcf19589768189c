import { directChanges } from './entry.js'
import type { Journal } from './journal.js'
import { FILE, SETUP } from './owners.js'
import type { Change } from '../tables/baseline.js'
import { libraryWrapperIn } from '../tables/builtins.js'
import { libraryPatchIn } from '../tables/globals.js'

// A library remembers whether its patch is in place. Putting the worker back would make that memory wrong.

/** The name of something that a library has patched in a test or a hook, and has not restored. */
export function patchLeftIn({ baseline, lines }: Journal): string | undefined {
  const own = lines.filter(
    ({ owner, phase }) => owner === FILE || (owner === SETUP && phase === 'tests'),
  )
  const left = directChanges(own.map(({ entry }) => entry)).filter(
    (each) => !baseline.isUntouched(each),
  )
  return libraryPatchIn(left) ?? libraryWrapperIn(left)
}

/** The files of the packages whose patch the running file has taken back, as `nock.restore()` does. */
export function unpatchedPackages({ baseline, lines }: Journal): string[] {
  const isUnpatched = (change: Change): boolean =>
    typeof (change.before as PropertyDescriptor | undefined)?.value === 'function' &&
    baseline.isTakenBack(change)
  return lines.flatMap(({ owner, entry }) =>
    owner.kind === 'module' && owner.name.isPackage && directChanges([entry]).some(isUnpatched)
      ? owner.name.file
      : [],
  )
}
