import { groupBy, sumOf } from '../../support/collections.js'
import { placeOf, type Fact } from '../../vitest/recording/facts.js'
import { duration, type FileChange } from './report.js'

/** Adds up what the changes of each bean, module and package have cost. */
export function changesIn(facts: readonly Fact[]): FileChange[] {
  const all = facts.filter((fact) => fact.type === 'change')
  return [...groupBy(all, ({ kind, name }) => `${kind} ${name}`).values()]
    .flatMap((same) =>
      same.slice(0, 1).map(({ kind, name, path = null, id = null }) => {
        const ms = Math.round(sumOf(same, (each) => each.ms) * 10) / 10
        return { kind, name, path, id, ms }
      }),
    )
    .sort((a, b) => b.ms - a.ms)
}

/** What has changed, what that has cost, and the remedy. */
export function describeChange({ kind, name, path, id, ms }: FileChange): string {
  const place = kind === 'bean' ? placeOf(name, path ?? '') : path ? `${path} in ${name}` : name
  const what =
    path === null
      ? `${name} is too large to compare or holds an iterator`
      : `Files changed ${place}`
  const anew = { bean: 'building it again', module: 'starting again', package: 'loading it again' }[
    kind
  ]
  const item = kind === 'bean' ? id : `that ${kind}'s namespace`
  return `${what}, and ${anew} took ${duration(ms)}. If that state may pass between files, add ${item} to \`shared\`.`
}
