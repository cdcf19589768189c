import { hooksIn, invoke, type Hook } from '../../core/beans/hooks.js'
import type { Layer } from '../../core/state/layer.js'
import { ContextError } from '../../support/errors.js'

/** The `aroundTest` hooks that a layer sees and that do not wrap its test yet, parents' first. */
export function newAroundHooks(layer: Layer, wrapping: Set<object>): Hook[] {
  return layer.context.lineage
    .flatMap((context) => hooksIn(context, layer, 'aroundTest'))
    .filter(({ target }) => !wrapping.has(target) && wrapping.add(target))
}

export async function runAround(hooks: readonly Hook[], test: () => Promise<void>): Promise<void> {
  const [hook, ...inner] = hooks
  if (!hook) return test()
  const misuse = (what: string): ContextError =>
    new ContextError(
      `${hook.label} of context ${hook.context.label} ${what}. Call runTest once, and await it.`,
    )
  let running: Promise<void> | undefined
  let isOver = false
  const runTest = (): Promise<void> =>
    running
      ? Promise.reject(misuse('ran the test twice'))
      : (running = runAround(inner, test).finally(() => (isOver = true)))
  let wasOver: boolean
  try {
    await invoke(hook, runTest)
    wasOver = isOver
  } finally {
    // The layer must not end under a test that is still running.
    await running
  }
  if (!wasOver) throw misuse(running ? 'returned before the test ended' : 'did not run the test')
}

/** Enters the hooks for a test that has already begun. Resolves to the way out of them. */
export async function enterAround(hooks: readonly Hook[]): Promise<() => Promise<void>> {
  let leave!: () => void
  let entered!: () => void
  const inside = new Promise<void>((resolve) => (entered = resolve))
  const whole = runAround(hooks, () => {
    entered()
    return new Promise((resolve) => (leave = resolve))
  })
  await Promise.race([inside, whole])
  return () => {
    leave()
    return whole
  }
}
