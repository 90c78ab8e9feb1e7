import { execFileSync } from 'node:child_process'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

// Tests run the built command, and the source needs the built worker and kernels.
export default function build() {
  execFileSync(process.execPath, ['scripts/build.js'], { stdio: 'inherit' })
  const caches = mkdtempSync(join(tmpdir(), 'rootget-cache-'))
  process.env.SHARED_CACHE_HOME = caches
  return () => rmSync(caches, { recursive: true, force: true })
}
