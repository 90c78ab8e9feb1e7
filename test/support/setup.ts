import fc from 'fast-check'
import { afterAll } from 'vitest'
import { useScratchState } from './scratch-state.js'

afterAll(useScratchState())

fc.configureGlobal({ seed: Number(process.env.SEED ?? 1) })

// Tests talk to loopback directly, whatever the machine's proxy settings.
for (const name of Object.keys(process.env)) {
  if (/^(https?|all|no)_proxy$/i.test(name)) delete process.env[name]
}
