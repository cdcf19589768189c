import { codeOf } from '../../inversify/common/id.js'
import { hasCode } from '../../support/errors.js'
import { chainOf } from '../beans/building.js'
import { diagnose, type Diagnosis } from '../beans/diagnosis.js'
import { slotsWantedBy, type Slot } from '../state/slot.js'
import { store } from '../state/store.js'

/** With more ids than this, a line that lists them is no help. */
const MAX_LISTED = 12

/** The beans that a start could not build. It goes on after each, so that one run names them all. */
export class BrokenBeans {
  /** One for each bean whose own build has failed. */
  readonly diagnoses: Diagnosis[] = []
  readonly #broken = new Set<Slot>()
  /** Those that would have to be lazy for the start to succeed. */
  readonly #unbuilt: Slot[] = []

  add(slot: Slot, error: unknown): void {
    const diagnosis = diagnose(slot, error)
    if (this.diagnoses.every(({ bean }) => bean !== diagnosis.bean)) this.diagnoses.push(diagnosis)
    for (const each of [slot, ...(chainOf(error) ?? [])]) this.#broken.add(each)
    this.#unbuilt.push(slot)
  }

  /** Whether a slot is broken or needs one that is, so that a try would only repeat a failure. */
  excuses(slot: Slot): boolean {
    const needed = new Set(this.#broken.size > 0 ? [slot] : [])
    for (const each of needed) {
      if (this.#broken.has(each)) return Boolean(this.#unbuilt.push(slot))
      for (const next of slotsWantedBy(each)) if (!store.find(next, undefined)) needed.add(next)
    }
    return false
  }

  get advice(): string {
    if (this.diagnoses.every(({ cause }) => hasCode(cause, 'EADDRINUSE')))
      return 'Another worker, program or context that is in use has that port. Listen on port 0.'
    const fix = `Fix the cause${this.diagnoses.length > 1 ? 's' : ''}. To build what has failed only when a test asks for it,`
    if (this.#unbuilt.length > MAX_LISTED) return `${fix} add \`lazy: true\` to the definition.`
    const test = [...new Set(this.#unbuilt.map(conditionFor))].join(' || ')
    return this.#unbuilt[0]?.context.definition.lazy
      ? `${fix} add this to the definition's \`lazy\`:\n    || ${test}`
      : `${fix} add this to the definition:\n    lazy: (id) => ${test},`
  }
}

/** Nothing tells which variable has a symbol of the application's own. */
function conditionFor({ binding: { id }, name }: Slot): string {
  return typeof id === 'symbol' && Symbol.keyFor(id) === undefined
    ? `String(id) === ${codeOf(String(id), String(id))}`
    : `id === ${codeOf(id, name)}`
}
