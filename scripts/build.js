// Builds dist/. Type declarations are tsc's job (npm run build).
import { build } from 'esbuild'
import { chmodSync, rmSync } from 'node:fs'
import { fileURLToPath } from 'node:url'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))

await import('./build-kernels.js')
await import('./build-web.js')

// A few chunks load much faster than a hundred modules. Dependencies stay outside, so users get their fixes.
rmSync('dist/chunks', { recursive: true, force: true })
await build({
  entryPoints: { cli: 'src/cli.ts', index: 'src/index.ts', 'hash-worker': 'src/verify/hash-worker.ts' },
  outdir: 'dist',
  chunkNames: 'chunks/[name]-[hash]',
  bundle: true,
  splitting: true,
  packages: 'external',
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
  logLevel: 'warning',
})
chmodSync('dist/cli.js', 0o755)
