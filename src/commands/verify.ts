import { basename } from 'node:path'
import type { Command } from 'commander'
import { isFolderLink } from '../link/catalog-prefix.js'
import { chooseTargets, resolveOptions } from '../options/engine.js'
import { ExitCode, UsageError } from '../util/errors.js'
import { countText, sizeText } from '../util/format.js'
import { lengthOf } from '../util/ranges.js'
import { printable } from '../util/text.js'
import {
  addNetworkOptions,
  clientOptions,
  interruptSignal,
  jsonOption,
  note,
  print,
  printJson,
  withExamples,
  type Flags,
} from './common.js'
import { addFlags, rowsUnder } from './flags.js'
import { withFileProgress } from './hashing-progress.js'

async function run(path: string, inputs: string[], flags: Flags): Promise<void> {
  const { Client } = await import('../client.js')
  const client = new Client(clientOptions(flags))
  try {
    if (inputs.some(isFolderLink))
      return await (await import('./folders.js')).checkFolder(client, path, inputs, flags)
    const options = { ...resolveOptions(flags), signal: interruptSignal(), output: path, onNote: note }
    const targets = chooseTargets(await client.resolve(inputs, options), flags)
    const target =
      targets.length === 1 ? targets[0] : targets.find(({ name }) => basename(name ?? '') === basename(path))
    if (!target)
      throw new UsageError(`the target lists ${targets.length} files, and none is called ${basename(path)}`)
    const result = await withFileProgress(path, (onHashed) =>
      client.verify(path, target, { ...options, onHashed }),
    )
    const { ok, size, expectedSize = size, damaged, located } = result
    if (!ok) process.exitCode = ExitCode.verification
    if (flags.json) return printJson({ path, ...result })
    if (ok) return print(printable(`${path}: OK`))
    if (result.damagedFiles) {
      for (const file of result.damagedFiles) print(printable(file))
      for (const file of result.uncheckedFiles ?? [])
        note(`${file} shares a piece with a missing file, and cannot be checked in full`)
      return note(
        `${path}: ${countText(result.damagedFiles.length, 'file')} damaged or missing. "get --repair" mends that`,
      )
    }
    for (const { start, end } of damaged) if (end > start) print(`${start}-${end - 1}`)
    if (size !== expectedSize) note(`${path} has ${size} bytes, and should have ${expectedSize}`)
    const bytes = sizeText(damaged.reduce((sum, range) => sum + lengthOf(range), 0))
    const isAll = located && damaged.length === 1 && damaged[0]?.start === 0 && damaged[0].end >= size
    const hint = isAll ? '. If that is more than you expect, the tree file may be for another version' : ''
    note(
      located
        ? `${path} is damaged: ${bytes} in ${countText(damaged.length, 'range')}. "get --repair" fetches only those${hint}`
        : `${path} does not match, and there is no tree to say where`,
    )
  } finally {
    await client.close()
  }
}

export function registerVerify(program: Command): void {
  const command = program
    .command('verify')
    .description('check a local file, and list its damaged ranges (both ends included); or check a folder')
    .argument('<file>')
    .argument('[target...]', 'a link, a URN or a Metalink; and mirrors that have the tree')
    .addOption(jsonOption())
  const rows = rowsUnder('What to trust, and where to look', 'Sent to the origins of typed URLs', 'HTTP')
  addFlags(
    command,
    rows.filter(({ key }) => key !== 'requireTree'),
  )
  addFlags(
    command,
    rowsUnder('Several files').filter(({ key }) => ['include', 'exclude', 'selectFile'].includes(key)),
  )
  withExamples(addNetworkOptions(command), [
    ['Find the damage, then mend it', 'rootget verify big.iso LINK || rootget get LINK -o big.iso --repair'],
  ]).action(run)
}
