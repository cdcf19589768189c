import './pure.js'
globalThis.installed = true
beforeEach(() => {
  globalThis.hooked = (globalThis.hooked ?? 0) + 1
})
expect.extend({ toBeMine: () => ({ pass: true }) })
