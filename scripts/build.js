// Builds dist/. Type declarations are tsc's job (npm run build).
import { build } from 'esbuild'
import { chmodSync, existsSync, rmSync } from 'node:fs'
import { fileURLToPath } from 'node:url'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))

for (const step of ['build-kernels.js', 'build-web.js']) {
  if (existsSync(`scripts/${step}`)) await import(`./${step}`)
}

// A few chunks load much faster than a hundred modules. Dependencies stay outside, so users get their fixes.
rmSync('dist/chunks', { recursive: true, force: true })
await build({
  entryPoints: Object.fromEntries(
    Object.entries({
      cli: 'src/cli.ts',
      index: 'src/index.ts',
      'hash-worker': 'src/verify/hash-worker.ts',
    }).filter(([, path]) => existsSync(path)),
  ),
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
if (existsSync('dist/cli.js')) chmodSync('dist/cli.js', 0o755)
