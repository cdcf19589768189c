import { expect, onTestFinished, test, vi } from 'vitest'
import { Schedule, type WorkerSlot } from '../../src/plugin/run/schedule'

/** A file named `a1` uses the context `a`. A file named `!1` is isolated. */
function file(name: string, more = {}): any {
  const isolated = name.startsWith('!') ? 'it mocks modules' : undefined
  const group = name[0]
  return { name, isolated, group, family: group, needs: { uses: [group], ancestors: [] }, ...more }
}

const scheduleOf = (files: string | any[], order = 'by-context', maxSlots = Infinity) =>
  new Schedule(typeof files === 'string' ? files.split(' ').map((name) => file(name)) : files, {
    order: order as never,
    maxSlots,
    costs: undefined,
  })
const newSlot = (): WorkerSlot => ({ finishedTold: 0 })
const QUICK = { totalMs: 10, testMs: 5 }

/** Runs one file on a slot, and returns its name. */
async function runOne(schedule: Schedule, slot: WorkerSlot, timing = QUICK) {
  const next = await schedule.next(slot)
  if (next) schedule.done(slot, next, timing)
  return next?.name
}

async function runAll(schedule: Schedule, slot = newSlot()) {
  const names = []
  for (let name; (name = await runOne(schedule, slot));) names.push(name)
  return names.join(' ')
}

test('one worker runs each context’s files together, the largest group first and isolated files last', async () => {
  expect(await runAll(scheduleOf('!1 a1 b1 a2 b2 b3'))).toBe('b1 b2 b3 a1 a2 !1')
})

test('a given order is kept', async () => {
  expect(await runAll(scheduleOf('a1 !1 b1 a2', 'as-given'))).toBe('a1 !1 b1 a2')
})

test('two workers begin on different contexts, and each stays with its own', async () => {
  const schedule = scheduleOf('a1 b1 a2 b2')
  const slots = [newSlot(), newSlot()]
  const names = []
  for (const slot of [...slots, ...slots]) names.push(await runOne(schedule, slot))
  expect(names).toEqual(['a1', 'b1', 'a2', 'b2'])
})

test('a worker goes on with a context whose parent it has warm', async () => {
  const files = [file('a1', { family: 'db' }), file('b1'), file('d1'), file('c1', { family: 'db' })]
  expect(await runAll(scheduleOf(files))).toBe('a1 c1 b1 d1')
})

test.for([
  ['joins another’s context if a start costs less than the work that is left', 100, 'a2'],
  ['stays out of another’s context if a start would cost more than it saves', 10_000, undefined],
] as const)('an idle worker %s', async ([, coldMs, expected]) => {
  const schedule = scheduleOf('a1 a2 a3 a4 a5 b1')
  const [first, second] = [newSlot(), newSlot()]
  await runOne(schedule, first, { totalMs: coldMs, testMs: 80 })
  expect(await runOne(schedule, second)).toBe('b1')
  expect(await runOne(schedule, second)).toBe(expected)
})

test('an idle worker waits for the first timing of a context before it decides to join', async () => {
  const schedule = scheduleOf('a1 a2 a3 a4 b1')
  const [first, second] = [newSlot(), newSlot()]
  const running = await schedule.next(first)
  await runOne(schedule, second)
  const waiting = schedule.next(second)
  expect(await Promise.race([waiting, new Promise((done) => setTimeout(done, 5, 'waits'))])).toBe(
    'waits',
  )
  schedule.done(first, running, { totalMs: 100, testMs: 90 })
  expect((await waiting).name).toBe('a2')
})

test('a worker with nothing yet starts beside the others, even for one file', async () => {
  const schedule = scheduleOf('a1 a2 a3 a4')
  const files = await Promise.all([1, 2, 3, 4].map(() => schedule.next(newSlot())))
  expect(files.map(({ name }) => name)).toEqual(['a1', 'a2', 'a3', 'a4'])
})

test('an idle worker joins once a running file has taken longer than a start', async () => {
  vi.useFakeTimers()
  onTestFinished(() => void vi.useRealTimers())
  const schedule = scheduleOf('a1 a2 b1')
  const [first, second] = [newSlot(), newSlot()]
  await schedule.next(first)
  schedule.ready(first, 1000)
  await runOne(schedule, second)
  const joined = vi.fn()
  void schedule.next(second).then(({ name }) => joined(name))
  await vi.advanceTimersByTimeAsync(900)
  expect(joined).not.toHaveBeenCalled()
  await vi.advanceTimersByTimeAsync(200)
  expect(joined).toHaveBeenCalledWith('a2')
})

test('no more workers get files than there are slots, until one leaves', async () => {
  const schedule = scheduleOf('a1 b1', 'by-context', 1)
  const [first, second] = [newSlot(), newSlot()]
  expect([await runOne(schedule, first), await runOne(schedule, second)]).toEqual(['a1', undefined])
  schedule.leave(first)
  expect(await runOne(schedule, second)).toBe('b1')
})

test('each worker hears once of a context that no file needs any more', async () => {
  const schedule = scheduleOf('a1 a2 b1')
  const [slot, other] = [newSlot(), newSlot()]
  await runOne(schedule, slot)
  expect(schedule.finishedSince(slot)).toEqual([])
  await runOne(schedule, slot)
  expect([slot, slot, other].map((each) => schedule.finishedSince(each))).toEqual([
    ['a'],
    [],
    ['a'],
  ])
})

test('no context counts as finished while a file with unknown contexts is still to run', async () => {
  const schedule = scheduleOf([file('a1'), file('b1', { needs: undefined })])
  const slot = newSlot()
  await runOne(schedule, slot)
  expect(schedule.finishedSince(slot)).toEqual([])
  await runOne(schedule, slot)
  expect(schedule.finishedSince(slot)).toEqual(['a'])
})

test('cancelling returns the files that have not begun, and leaves none to run', async () => {
  const schedule = scheduleOf('a1 a2 b1 !1')
  const slot = newSlot()
  await runOne(schedule, slot)
  expect(
    schedule
      .cancel()
      .map(({ name }) => name)
      .toSorted(),
  ).toEqual(['!1', 'a2', 'b1'])
  expect(await schedule.next(slot)).toBeUndefined()
})
