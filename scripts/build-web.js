// Builds the daemon's page into dist/web/. Run by build.js.
import { build } from 'esbuild'

await build({
  entryPoints: ['web/main.ts', 'web/style.css', 'web/index.html', 'web/icon.svg'],
  outdir: 'dist/web',
  loader: { '.html': 'copy', '.svg': 'copy' },
  bundle: true,
  format: 'esm',
  target: 'es2022',
  logLevel: 'warning',
})
