import type { Command } from 'commander'
import {
  ExitCode,
  InterruptedError,
  messageOf,
  RootgetError,
  UsageError,
  VerificationError,
} from '../util/errors.js'
import { formatListLine, printable } from '../util/text.js'
import type { Hashed } from '../verify/hashing/files.js'
import { interruptSignal, jsonOption, print, printJson, reportError, withExamples } from './common.js'
import { addSchemeOptions, type SchemeFlags } from './scheme-options.js'

interface HashFlags extends SchemeFlags {
  check?: string
  json?: boolean
}

/** A result that `hash --check` can read back. */
export const printHashLine = (urn: string, path: string): void => print(printable(formatListLine(urn, path)))

async function hashOne(path: string, { scheme, leafSize }: SchemeFlags): Promise<Hashed> {
  const { hashFile, hashStream } = await import('../verify/hashing/files.js')
  // A wait on standard input is ended by the signal itself.
  if (path === '-') return hashStream(process.stdin, { scheme, leafSize })
  return hashFile(path, { scheme, leafSize, signal: interruptSignal() })
}

async function hash(paths: string[], flags: HashFlags): Promise<void> {
  for (const path of paths) {
    try {
      const { root, size } = await hashOne(path, flags)
      if (flags.json) printJson({ urn: root.urn, size, path })
      else printHashLine(root.urn, path)
    } catch (error) {
      if (error instanceof InterruptedError) throw error
      reportError(error, { json: flags.json, details: { path } })
    }
  }
}

async function check(listPath: string, { json, scheme }: HashFlags): Promise<void> {
  const [{ parseChecksumList }, { describePath, readDocument }, { mismatchOf }, { stat }] = await Promise.all(
    [
      import('../link/checksums.js'),
      import('../link/text.js'),
      import('../download/trust/whole-check.js'),
      import('node:fs/promises'),
    ],
  )
  const source = describePath(listPath)
  const algorithm = scheme === 'blake3' ? scheme : undefined
  const { entries, unread } = parseChecksumList(await readDocument(listPath), source, algorithm)
  let failed = 0
  for (const { name, hash } of entries) {
    // An editor may have left spaces after the name.
    const found = await stat(name).then(
      (stats) => ({ path: name, stats }),
      async () => ({ path: name.trim(), stats: await stat(name.trim()).catch(() => undefined) }),
    )
    const problem = await mismatchOf(
      found.path,
      found.stats?.size ?? NaN,
      { root: hash.root, checksums: hash.checksums ?? [] },
      interruptSignal(),
    ).catch((error: unknown) =>
      error instanceof InterruptedError ? Promise.reject(error) : messageOf(error),
    )
    if (problem) failed++
    if (json) printJson({ path: found.path, ok: !problem, problem })
    else print(printable(`${found.path}: ${problem ? `FAILED (${problem})` : 'OK'}`))
  }
  if (failed > 0) throw new VerificationError(`${failed} of ${entries.length} files did not match`)
  if (unread.length > 0)
    throw new RootgetError(`${source}: cannot read line ${unread.slice(0, 10).join(', ')}`, ExitCode.usage)
}

export function registerHash(program: Command): void {
  const command = program
    .command('hash')
    .description('print the root of each file, as "URN  FILE"')
    .argument('[file...]', '"-" is standard input')
    .option('-c, --check <list>', 'check such lines, or those of a SHA256SUMS list')
    .addOption(jsonOption())
  withExamples(addSchemeOptions(command), [
    ['What b3sum prints, as a URN', 'rootget hash --scheme blake3 big.iso'],
    ['Record roots, and check them later', 'rootget hash *.iso > ROOTS && rootget hash --check ROOTS'],
  ]).action((paths: string[], flags: HashFlags) => {
    if ((flags.check === undefined) === (paths.length === 0))
      throw new UsageError('give either files to hash ("-" is standard input), or --check LIST')
    return flags.check === undefined ? hash(paths, flags) : check(flags.check, flags)
  })
}
