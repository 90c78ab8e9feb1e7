// Rolls the library's types into dist/index.d.ts. --check compares them with api/rootget.api.md, and --update rewrites that.
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor'
import { execFileSync } from 'node:child_process'
import { rmSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

const projectFolder = fileURLToPath(new URL('..', import.meta.url))
const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc')
execFileSync(process.execPath, [tsc, '-p', 'tsconfig.build.json'], { cwd: projectFolder, stdio: 'inherit' })

const [mode] = process.argv.slice(2)
const types = join(projectFolder, 'dist/types')
const silent = { default: { logLevel: 'none' } }
const config = ExtractorConfig.prepare({
  packageJsonFullPath: join(projectFolder, 'package.json'),
  configObject: {
    projectFolder,
    mainEntryPointFilePath: join(types, 'index.d.ts'),
    newlineKind: 'lf',
    compiler: {
      overrideTsconfig: {
        compilerOptions: { module: 'NodeNext', target: 'ES2022', types: ['node'], skipLibCheck: true },
        files: [join(types, 'index.d.ts')],
      },
    },
    apiReport: {
      enabled: mode !== undefined,
      reportFileName: 'rootget',
      reportFolder: join(projectFolder, 'api'),
      reportTempFolder: types,
      includeForgottenExports: true,
    },
    dtsRollup: { enabled: true, untrimmedFilePath: join(projectFolder, 'dist/index.d.ts') },
    messages: {
      compilerMessageReporting: { default: { logLevel: 'error' } },
      extractorMessageReporting: silent,
      tsdocMessageReporting: silent,
    },
  },
})
const { errorCount, apiReportChanged } = Extractor.invoke(config, {
  localBuild: mode !== '--check',
  messageCallback: (message) => (message.handled = ['info', 'verbose'].includes(message.logLevel)),
})
rmSync(types, { recursive: true })
if (mode === '--check' && apiReportChanged)
  console.error("The library's API has changed. If that is meant, run: npm run api")
process.exitCode = errorCount > 0 || (mode === '--check' && apiReportChanged) ? 1 : 0
