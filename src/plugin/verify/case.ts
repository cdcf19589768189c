import { counted } from '../report/report.js'
import type { Difference, Reference } from './reference.js'
import { smallest } from './smallest.js'
import type { Remedies, TrialResult } from './trial.js'
import type { Trials } from './trials.js'

/** How often a cause must show its effect again, before it is believed. */
const CONFIRMATIONS = 2

/** One file that has differed in a shared run, and the experiments that find out why. */
export class Case {
  readonly differences: readonly Difference[]
  /** The fewest earlier files that cause the differences. Undefined if none were found that always do. */
  culprits: readonly string[] | undefined
  readonly #trials: Trials
  readonly #reference: Reference
  readonly #before: readonly string[]
  /** What was in force as it differed. */
  readonly #remedies: Remedies

  constructor(
    readonly file: string,
    seen: { result: TrialResult; remedies: Remedies },
    trials: Trials,
    reference: Reference,
  ) {
    this.differences = reference.differencesIn(seen.result, file)
    this.#before = seen.result.files[file]?.before ?? []
    this.#remedies = seen.remedies
    this.#trials = trials
    this.#reference = reference
  }

  /** One culprit often has many victims, so the causes that are `known` are tried first. */
  async findCulprits(known: readonly (readonly string[])[]): Promise<void> {
    const shows = async (before: readonly string[]): Promise<boolean> => {
      const result = await this.#run('looking for the cause', before, this.#remedies)
      const ids = new Set(this.#reference.differencesIn(result, this.file).map(({ id }) => id))
      return this.differences.some(({ id }) => ids.has(id))
    }
    let suspects: readonly string[] | undefined
    for (const each of known.filter((files) => files.every((file) => this.#before.includes(file))))
      if (!suspects && (await shows(each))) suspects = each
    if (!suspects && (await shows(this.#before))) suspects = this.#before
    const found = suspects && (await smallest(suspects, shows))
    for (let round = 0; found && round < CONFIRMATIONS; round++) if (!(await shows(found))) return
    this.culprits = found
  }

  /** These remedies, with what this file needs besides. Undefined if nothing was seen to work. */
  async remedy(base: Remedies): Promise<Remedies | undefined> {
    if (!this.culprits) return undefined
    if (base !== this.#remedies && (await this.#cures(base, this.#before))) return base
    return (await this.#reloadingPackages(base)) ?? this.#isolating(base)
  }

  /** Tries all the packages that the culprits load at once, and if that works, finds the fewest that do. */
  async #reloadingPackages(base: Remedies): Promise<Remedies | undefined> {
    const culprits = this.culprits ?? []
    if (culprits.length === 0) return undefined
    const { files } = await this.#run(
      'looking for what `reloadPackages` could name',
      culprits,
      base,
      true,
    )
    const candidates = [...new Set(files[culprits.at(-1) ?? '']?.packages)]
    const adding = (more: readonly string[]): Remedies => ({
      ...base,
      reloadPackages: [...base.reloadPackages, ...more],
    })
    const cures = async (more: readonly string[]): Promise<boolean> =>
      more.length > 0 && (await this.#cures(adding(more), culprits, 'reloadPackages'))
    const fewest = (await cures(candidates)) && (await smallest(candidates, cures))
    return fewest ? adding(fewest) : undefined
  }

  /** A culprit's other victims gain too if it is isolated. But the file may have other culprits. */
  async #isolating(base: Remedies): Promise<Remedies | undefined> {
    for (const file of [this.culprits?.[0] ?? [], this.file].flat()) {
      const path = this.#reference.result.files[file]?.path ?? file
      const remedies = { ...base, isolate: [...base.isolate, path] }
      if (await this.#cures(remedies, this.#before)) return remedies
    }
    return undefined
  }

  /** With an `option`, the files must still share a worker, or the remedy would only be `isolate` in disguise. */
  async #cures(remedies: Remedies, before: readonly string[], option?: string): Promise<boolean> {
    const result = await this.#run(
      `trying ${option ? `\`${option}\`` : 'a remedy'}`,
      before,
      remedies,
    )
    const isShared = result.files[this.file]?.before.length === before.length
    const differing = this.#reference.differingFiles(result)
    return option ? isShared && differing.length === 0 : !differing.includes(this.file)
  }

  #run(
    purpose: string,
    before: readonly string[],
    sharesWith: Remedies,
    inspects = false,
  ): Promise<TrialResult> {
    const place = before.length === 0 ? 'alone' : `after ${counted(before.length, 'file')}`
    const files = [...before, this.file]
    return this.#trials.run(`${this.file} ${place}, ${purpose}`, { sharesWith, files, inspects })
  }
}
