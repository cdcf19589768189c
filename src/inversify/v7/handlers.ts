import type { Method } from '../../support/patches.js'
import { isSameList } from '../../support/values.js'
import type { Id } from '../common/id.js'
import type { HandlerService } from './internals.js'

/** One activation or deactivation handler, and the module that added it. */
export interface HandlerEntry {
  readonly handler: Method
  /** Unknown for one that is older than the list, until that module is unloaded. */
  moduleId: number | 'unknown' | undefined
}

/** A container's own handlers of one kind. Inversify can list neither them nor their modules. */
export class HandlerList {
  readonly #service: HandlerService
  readonly #atFirst: HandlerService
  readonly #entries = new Map<Id, readonly HandlerEntry[]>()
  readonly #older = new Map<Id, readonly HandlerEntry[]>()

  constructor(service: HandlerService, ids: Iterable<Id>) {
    this.#service = service
    this.#atFirst = service.clone()
    for (const id of ids) this.of(id)
  }

  of(id: Id): readonly HandlerEntry[] {
    const known = this.#entries.get(id)
    if (known || !this.#atFirst.get(id)) return known ?? []
    const handlers = this.#lostTo(id, (service) => service.removeAllByServiceId(id))
    const entries = handlers.map((handler): HandlerEntry => ({ handler, moduleId: 'unknown' }))
    this.#older.set(id, entries)
    this.#entries.set(id, entries)
    return entries
  }

  /** Notes what Inversify has been told already. */
  note(id: Id, entries: readonly HandlerEntry[]): void {
    if (entries.length > 0 || this.#older.has(id)) this.#entries.set(id, entries)
    else this.#entries.delete(id)
  }

  put(id: Id, entries: readonly HandlerEntry[]): void {
    const now = this.of(id)
    if (isSameList(now, entries)) return
    this.#service.removeAllByServiceId(id)
    for (const { handler, moduleId } of entries) {
      this.#service.add(handler, {
        serviceId: id,
        ...(typeof moduleId === 'number' && { moduleId }),
      })
    }
    this.note(id, entries)
  }

  /** The ids for which a module has added a handler. */
  idsOf(moduleId: number): Id[] {
    for (const [id, entries] of this.#older) {
      const lost = this.#lostTo(id, (service) => service.removeAllByModuleId(moduleId))
      for (const entry of entries) if (lost.includes(entry.handler)) entry.moduleId = moduleId
    }
    const isOfModule = (entry: HandlerEntry): boolean => entry.moduleId === moduleId
    return [...this.#entries].flatMap(([id, entries]) => (entries.some(isOfModule) ? [id] : []))
  }

  /** The first handlers of an id that a removal would take. Those of a parent always stay. */
  #lostTo(id: Id, remove: (service: HandlerService) => void): Method[] {
    const copy = this.#atFirst.clone()
    const before = [...(copy.get(id) ?? [])]
    remove(copy)
    const left = [...(copy.get(id) ?? [])]
    return before.filter(
      (handler) => !left.includes(handler) || !left.splice(left.indexOf(handler), 1),
    )
  }
}
