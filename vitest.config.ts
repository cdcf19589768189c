import { contextHarness } from 'context-harness/plugin'
import { defineConfig } from 'vitest/config'

export default defineConfig({
  // A recheck would hide the failures that these tests look for.
  plugins: [contextHarness({ summary: false, recheck: false })],
  test: {
    include: ['test/**/*.test.ts'],
    // Published applications need Inversify 6, and some clients are large, so only `npm run test:matrix` installs them.
    exclude: [
      'test/samples/**',
      ...(process.env.WINDOWS ? [] : ['test/windows/**']),
      ...(process.env.MATRIX ? [] : ['test/published/**', 'test/clients/**']),
    ],
    tags: [
      { name: 'slow', description: 'Run by `npm run test:slow`, and left out of `npm test`.' },
    ],
    setupFiles: ['./vitest.setup.ts'],
    globalSetup: ['./test/support/install-package.ts', './test/support/servers.ts'],
    // Tests and hooks wait for processes, installs and a slow disk. These limits only end a hang.
    testTimeout: 300_000,
    hookTimeout: 300_000,
    // Many tests mostly wait, so a third worker keeps two cores busy.
    maxWorkers: 3,
    // Real installs are not run through Vite either.
    server: { deps: { external: [/\/dist\/.*\.js$/] } },
  },
})
