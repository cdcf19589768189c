import type { Loss } from '../../comparison/check.js'
import { destroyBeans } from '../../core/beans/destroy.js'
import { rebuild } from '../../core/layers/rebuild.js'
import type { Bean } from '../../core/state/bean.js'
import type { RunningContext } from '../../core/state/running-context.js'
import { slotOf } from '../../core/state/slot.js'
import { store } from '../../core/state/store.js'
import type { Binding } from '../../inversify/common/binding.js'
import { codeOf } from '../../inversify/common/id.js'
import { isObject } from '../../support/values.js'
import { watchClosers } from '../doubles/closers.js'
import type { WatchedBeans } from './watched-beans.js'

/** A new bean may write to one that has stayed, which must then go too. After this many rounds, all of them do. */
const MAX_ROUNDS = 4

/** Hears why a context must start again. */
type OnRestart = (context: RunningContext, loss: Loss | undefined) => void

/** Replaces the beans that a file has changed, before the next file gets their context. */
export class Renewal {
  readonly #watched: WatchedBeans
  readonly #onRestart: OnRestart

  constructor(watched: WatchedBeans, onRestart: OnRestart) {
    this.#watched = watched
    this.#onRestart = onRestart
  }

  /** Whether the check has found a change in one of a context's beans, or a test has reset one. */
  hasChanged(context: RunningContext): boolean {
    const beans = this.#watched.contexts.get(context)?.beans ?? []
    const { check } = this.#watched
    return (
      Boolean(check.changeOf(context)) ||
      [...beans].some((bean) => bean.state === 'dropped' || check.changeOf(bean))
    )
  }

  /** The beans that must go. It dirties those of these contexts in which building beans again would not be enough. */
  findOutdated(contexts: readonly RunningContext[] = [...this.#watched.contexts.keys()]): Bean[] {
    const { check, digests, beans } = this.#watched
    for (const binding of contexts.flatMap((context) => this.#lateBindingsOf(context))) {
      const bean = store.find(slotOf(binding), undefined)
      if (bean) check.markChanged(bean)
    }
    const outdated = this.#withDependantsAndHolders()
    const dropped = beans.filter(({ state }) => state === 'dropped')
    for (const context of contexts) {
      const own = [...outdated, ...dropped].filter(({ slot }) => slot.context === context)
      const constant = own.find(
        ({ slot, state }) => state === 'built' && slot.binding.lifetime === 'constant',
      )
      // What the start had done to such a bean, a reset has not done again.
      const reset = own.find((bean) => bean.state === 'dropped' && digests.has(bean))
      if (check.changeOf(context)) this.#watched.markContainerOf(context)
      if (constant ?? reset ?? check.changeOf(context))
        this.#restart(context, [constant ?? reset ?? [], own].flat())
    }
    this.#watched.forget(dropped)
    return outdated
  }

  /** The change to name for these beans. Most of them go only because they hold the one that has changed. */
  lossAmong(beans: readonly Bean[]): Loss | undefined {
    const { check } = this.#watched
    const bean = beans.find((each) => check.changeOf(each)?.isOwn)
    if (!bean) return undefined
    const { name, binding } = bean.slot
    const path = check.isTooLarge(bean) ? undefined : check.changeOf(bean)?.path
    return { kind: 'bean', name, path, id: codeOf(binding.id, name) }
  }

  /** Whether `renew` has anything to do for these contexts. */
  isDue(contexts: readonly RunningContext[]): boolean {
    return contexts.some((each) => this.hasChanged(each) || this.#lateBindingsOf(each).length > 0)
  }

  /** Makes these contexts, parents first, what their starts left. One for which that fails is dirty afterwards. */
  async renew(contexts: readonly RunningContext[]): Promise<Loss | undefined> {
    let loss: Loss | undefined
    for (let round = 0; round < MAX_ROUNDS; round++) {
      const outdated = this.findOutdated(contexts)
      const fit = contexts.filter(({ isFit }) => isFit)
      const own = outdated.filter(({ slot }) => fit.includes(slot.context))
      loss ??= this.lossAmong(own)
      // Another child of a parent is paused, and its new beans could not be started.
      const others = outdated.filter(
        ({ slot }) =>
          !fit.includes(slot.context) &&
          own.some((each) => slot.context.isWithin(each.slot.context)),
      )
      for (const { slot } of others) this.#restart(slot.context, own)
      if (own.length > 0) await this.#replace(fit, own, others)
      for (const context of fit) this.#removeLateBindings(context)
      if (!fit.some((context) => context.isFit && this.hasChanged(context))) return loss
    }
    for (const context of contexts) if (this.hasChanged(context)) this.#restart(context, [], loss)
    return loss
  }

  async #replace(
    contexts: readonly RunningContext[],
    old: readonly Bean[],
    others: readonly Bean[],
  ): Promise<void> {
    const watched = this.#watched
    const { check, digests } = watched
    const loss = this.lossAmong(old)
    const restartAll = (): void => old.forEach(({ slot }) => this.#restart(slot.context, [], loss))
    watched.forget(old)
    const staying = new Set<object>([...watched.beans, ...watched.contexts.keys()])
    const end = check.accept()
    // A server's close hook may end a pool that was to stay.
    const stop = watchClosers(
      [...old, ...others],
      ({ owner }) => owner && this.#restart(owner.context, [], loss),
    )
    try {
      await (contexts.at(-1) as RunningContext).work(async () => {
        await destroyBeans([...old, ...others]).catch((error: unknown) => {
          restartAll()
          throw error
        })
        // If the cause lasts, the new start will fail with a better message.
        await rebuild(
          old.filter(({ slot }) => watched.eager.has(slot)),
          undefined,
          'after a file',
        ).catch(restartAll)
      })
    } finally {
      stop()
      for (const [subject, difference] of end())
        if (staying.has(subject) && difference.isOwn) check.markChanged(subject)
    }
    for (const bean of old) {
      const [digest, next] = [digests.get(bean), store.find(bean.slot, undefined)]
      if (digest === undefined || check.isExempt(bean)) continue
      if (next && check.digestOf(next) === digest) digests.set(next, digest)
      else this.#restart(bean.slot.context, [], loss)
    }
  }

  #withDependantsAndHolders(): Bean[] {
    const { check, beans } = this.#watched
    const outdated = new Set<Bean>()
    for (;;) {
      const found = new Set(
        beans.filter(
          (bean) => bean.state === 'built' && !outdated.has(bean) && check.changeOf(bean),
        ),
      )
      if (found.size === 0) return store.byCreation(outdated)
      for (const bean of found) {
        outdated.add(bean)
        for (const dependant of store.dependantsOf(bean.slot))
          if (!dependant.layer) found.add(dependant)
      }
      // Such as a bus that the bean has subscribed to, or a module with the bean in a static field.
      for (const subject of check
        .holdersOf([...found].map(({ value }) => value).filter(isObject))
        .keys())
        check.markChanged(subject)
    }
  }

  /** The bindings that its start had not left, such as those of autobound classes. */
  #lateBindingsOf(context: RunningContext): Binding[] {
    const atStart = this.#watched.contexts.get(context)?.bindings
    if (!atStart || !context.isFit) return []
    return context.driver
      .allBindings()
      .filter((each) => !atStart.has(each) && !slotOf(each).boundIn)
  }

  #removeLateBindings(context: RunningContext): void {
    const late = this.#lateBindingsOf(context)
    for (const { id } of late) context.driver.removeAutobound(id)
    if (late.length > 0) context.bindingsChanged()
    const byHand = this.#lateBindingsOf(context)
    // The application's own container keeps such a binding for as long as its module stays.
    if (context.definition.container)
      for (const each of byHand) this.#watched.contexts.get(context)?.bindings?.add(each)
    else if (byHand.length > 0)
      context.markDirty('because a binding was added to it outside any test')
  }

  #restart(context: RunningContext, beans: readonly Bean[], loss = this.lossAmong(beans)): void {
    for (const each of context.withDescendants()) if (each.isFit) this.#onRestart(each, loss)
    context.markDirty(
      `because a file had changed ${loss?.name ?? 'its bindings, or what they hold'}`,
    )
  }
}
