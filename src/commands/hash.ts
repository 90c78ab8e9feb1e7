import type { Command } from 'commander'
import { InterruptedError, UsageError } from '../util/errors.js'
import { formatListLine, printable } from '../util/text.js'
import type { Hashed } from '../verify/hashing/files.js'
import { interruptSignal, jsonOption, print, printJson, reportError, withExamples } from './common.js'
import { withFileProgress, withHashingProgress } from './hashing-progress.js'
import { addSchemeOptions, type SchemeFlags } from './scheme-options.js'

interface HashFlags extends SchemeFlags {
  check?: string
  ignoreMissing?: boolean
  json?: boolean
}

/** A result that `hash --check` can read back. */
export const printHashLine = (urn: string, path: string): void => print(printable(formatListLine(urn, path)))

async function hashOne(path: string, { scheme, leafSize }: SchemeFlags): Promise<Hashed> {
  const { hashFile, hashStream } = await import('../verify/hashing/files.js')
  if (path !== '-') {
    const signal = interruptSignal()
    return withFileProgress(path, (onProgress) => hashFile(path, { scheme, leafSize, signal, onProgress }))
  }
  // A wait on standard input is ended by the signal itself.
  if (process.stdin.isTTY) return hashStream(process.stdin, { scheme, leafSize })
  return withHashingProgress('standard input', (report) =>
    hashStream(process.stdin, { scheme, leafSize, onProgress: (bytes) => report({ bytes }) }),
  )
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

export function registerHash(program: Command): void {
  const command = program
    .command('hash')
    .description('print the root of each file, as "URN  FILE"')
    .argument('[file...]', '"-" is standard input')
    .option(
      '-c, --check <list>',
      'check files against such lines, or any checksum list: a path, a URL or a pasted line',
    )
    .option('--ignore-missing', 'with --check, pass over the listed files that are not here')
    .addOption(jsonOption())
  withExamples(addSchemeOptions(command), [
    ['What b3sum prints, as a URN', 'rootget hash --scheme blake3 big.iso'],
    ['Record roots, and check them later', 'rootget hash *.iso > ROOTS && rootget hash --check ROOTS'],
    [
      'Check the one file that was downloaded',
      'rootget hash --check https://example.org/SHA256SUMS --ignore-missing',
    ],
  ]).action(async (paths: string[], flags: HashFlags) => {
    const { check, ignoreMissing, json, scheme } = flags
    if (check !== undefined) {
      const algorithm = scheme === 'blake3' ? scheme : undefined
      return (await import('./hash/check.js')).check(check, paths, { algorithm, ignoreMissing, json })
    }
    if (paths.length === 0)
      throw new UsageError('give either files to hash ("-" is standard input), or --check LIST')
    if (ignoreMissing) throw new UsageError('--ignore-missing needs --check LIST')
    return hash(paths, flags)
  })
}
