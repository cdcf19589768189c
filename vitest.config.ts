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
      // These install the package from npm's registry, and run every example of the manual.
      ...(process.env.CI ? [] : ['test/project/{package,guides}.test.ts']),
      ...(process.env.WINDOWS ? [] : ['test/windows/**']),
      ...(process.env.MATRIX ? [] : ['test/published/**', 'test/clients/**']),
    ],
    setupFiles: ['./vitest.setup.ts'],
    globalSetup: ['./test/support/install-package.ts', './test/support/servers.ts'],
    // Tests and hooks wait for processes, installs and a slow disk. These limits only end a hang.
    testTimeout: 300_000,
    hookTimeout: 300_000,
    maxWorkers: 2,
    // Real installs are not run through Vite either.
    server: { deps: { external: [/\/dist\/.*\.js$/] } },
  },
})
