// Turns src/net/peer/wire/messages.proto into messages.generated.ts, which is committed.
import { execFileSync } from 'node:child_process'
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { format, resolveConfig } from 'prettier'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))
const output = 'src/net/peer/wire/messages.generated.ts'
const folder = mkdtempSync(join(tmpdir(), 'rootget-'))
execFileSync('npx', ['protons', 'src/net/peer/wire/messages.proto', '-o', folder])
// The generated code would need one more package, only to make empty arrays.
const code = readFileSync(join(folder, 'messages.ts'), 'utf8')
  .replace(/^.*'uint8arrays\/alloc'\n/m, '')
  .replaceAll('uint8ArrayAlloc(', 'new Uint8Array(')
rmSync(folder, { recursive: true })
const header =
  '// Generated from messages.proto by scripts/build-messages.js. Do not edit.\n/* eslint-disable */\n'
writeFileSync(output, await format(header + code, { ...(await resolveConfig(output)), filepath: output }))
