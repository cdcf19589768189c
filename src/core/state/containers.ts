import type { Container } from 'inversify'
import type { Saved } from '../../inversify/common/driver.js'
import type { Id } from '../../inversify/common/id.js'
import { processGlobal } from '../../support/globals.js'
import { getOrCreate } from '../../support/collections.js'
import { privateField } from '../../support/private-field.js'
import type { Layer } from './layer.js'
import type { RunningContext } from './running-context.js'
import type { View } from './store.js'

/** What is known of a container, which may outlast the contexts that it serves. */
export interface ContainerRecord {
  /** The context that it serves now. */
  occupant?: RunningContext | undefined
  /** For each id, a signature of each binding that the container had when its last context started. */
  lastUse?: ReadonlyMap<Id, readonly string[]>
  snapshots: readonly Snapshot[]
}

/** For each id that changed, how it was before the first change. */
export type UndoLog = Map<Id, Saved>

/** Which beans a context had at one moment. */
export interface BeansMark {
  readonly context: RunningContext
  readonly layer: Layer | undefined
  readonly count: number
  readonly view: View
}

export interface Snapshot {
  readonly beans: BeansMark
  readonly undoLog: UndoLog
  /** The ids that were changed outside any test or suite, so that restoring them is for good. */
  readonly lasting: Set<Id>
}

const records = processGlobal('containers', () => privateField<ContainerRecord>())

export function recordOf(container: Container): ContainerRecord {
  return getOrCreate(records, container, () => ({ snapshots: [] }))
}

/** The context that a container serves now, if this is a container. */
export function occupantOf(container: object): RunningContext | undefined {
  return records.get(container)?.occupant
}
