import { defineConfig } from 'vitest/config'

const shared = { testTimeout: 60_000, hookTimeout: 60_000, setupFiles: ['test/support/setup.ts'] }

export default defineConfig({
  test: {
    globalSetup: ['test/support/build.ts'],
    // Most tests wait on sockets and timers, so more workers than cores pays.
    maxWorkers: 3,
    projects: [
      {
        test: {
          ...shared,
          name: 'unit',
          include: ['test/**/*.test.ts'],
          exclude: ['test/{interop,faults}/**'],
        },
      },
      { test: { ...shared, name: 'faults', include: ['test/faults/*.test.ts'], testTimeout: 300_000 } },
      { test: { ...shared, name: 'interop', include: ['test/interop/**/*.test.ts'] } },
    ],
  },
})
