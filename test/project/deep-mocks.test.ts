import { defineContext } from 'context-harness'
import { testContext } from 'context-harness/vitest'
import { inject, injectable } from 'inversify'
import { expect, test } from 'vitest'
import { mockDeep } from 'vitest-mock-extended'
import { singletons } from '../support/inversify'

@injectable()
class Cloud {
  readonly buckets = { upload: async (_name: string) => 'really uploaded' }
  disconnect() {}
}

@injectable()
class Archive {
  constructor(@inject(Cloud) readonly cloud: Cloud) {}
  store(name: string) {
    return this.cloud.buckets.upload(name)
  }
}

const app = testContext(defineContext({ modules: [singletons(Cloud, Archive)] }))

test('a deep mock from vitest-mock-extended is an override like any other', async () => {
  const cloud = mockDeep<Cloud>()
  cloud.buckets.upload.calledWith('invoice').mockResolvedValue('stored')
  await app.override(Cloud, cloud)

  expect(await app.get(Archive).store('invoice')).toBe('stored')
  expect(cloud.buckets.upload).toHaveBeenCalledOnce()
})

test('and ends with its test', async () => {
  expect(await app.get(Archive).store('invoice')).toBe('really uploaded')
})
