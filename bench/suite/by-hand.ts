import { Container } from 'inversify'
import { afterAll, beforeAll } from 'vitest'
import { cases, rollBackEach } from './cases'
import { postgres } from './database'
import { shop, start, tax } from './modules'

type Started = Awaited<ReturnType<typeof start>>

function suite(percent: number, open: () => Promise<Started>, closes: boolean): void {
  let application: Started
  beforeAll(async () => void (application = await open()))
  if (closes) afterAll(() => application.close())
  rollBackEach(() => application)
  cases(percent, () => application)
}

const memos = new Map<number, Promise<Started>>()

function memoised(percent: number, open: () => Promise<Started>): void {
  const once = () => memos.get(percent) ?? memos.set(percent, open()).get(percent)!
  suite(percent, once, false)
}

const shared = new Container()
shared.load(postgres)

/** One database for each worker, one child container for each configuration, and no closing. */
export const floor = (percent: number) =>
  memoised(percent, () => start([shop, tax(percent)], shared))

/** One whole application for each configuration in each worker. */
export const memo = (percent: number) =>
  memoised(percent, () => start([postgres, shop, tax(percent)]))

/** One whole application for each file. */
export const defaults = (percent: number) =>
  suite(percent, () => start([postgres, shop, tax(percent)]), true)
