import { chai, expect } from 'vitest'
import { divertSerializers, equalityTesters, watchMatchers } from '../../internals/worker/expect.js'
import type { Matcher, Serializer } from '../../internals/worker/expect.js'
import type { Table } from './baseline.js'
import { entriesOf, itemsOf, propertiesOf } from './shapes.js'

/** What a file can add to `expect`. */
export function assertionTables(): Table[] {
  return [
    itemsOf('an equality tester', equalityTesters()),
    matchers(),
    serializers(),
    { ...propertiesOf('chai.config', chai.config), isAmbient: false },
  ] as Table[]
}

/** Only what `expect.extend` adds. Chai would not install one of its own plugins a second time. */
function matchers(): Table<string, Matcher> {
  const added = new Map<string, Matcher>()
  const remove = watchMatchers((name, matcher) => added.set(name, matcher))
  return entriesOf('the matcher', added, (name, matcher) =>
    matcher ? expect.extend({ [name]: matcher }) : remove(name),
  )
}

function serializers(): Table<Serializer, true> {
  const turn = divertSerializers((serializer) => table.set(serializer, true))
  const table = entriesOf('a snapshot serializer', new Map<Serializer, true>(), (each, isOn) =>
    turn(each, Boolean(isOn)),
  )
  return table
}
