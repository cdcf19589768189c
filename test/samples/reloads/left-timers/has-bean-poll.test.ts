import { test } from 'vitest'
import { sleep, testContext } from '../../../support/kit'
import { a } from './contexts'
import { see } from '../../see.js'

const app = testContext(a)

test('sees', async ({ task }) => {
  app.get<any>('jobs').poll(task.file.name)
  globalThis.jobs = new Set()
  await sleep(30)
  see('the jobs that run', () => globalThis.jobs.size)
})
