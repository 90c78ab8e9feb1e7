import { realpath, stat } from 'node:fs/promises'
import { basename, resolve } from 'node:path'
import type { Command } from 'commander'
import type { Holding } from '../collection/holdings/journal.js'
import type { SeededFolder } from '../collection/catalogue/seed-folder.js'
import { OPTIONS } from '../options/table.js'
import { fileError, UsageError } from '../util/errors.js'
import { countText, sizeText } from '../util/format.js'
import {
  addNetworkOptions,
  addSeedOptions,
  clientOptions,
  defaultStateFolder,
  interruptSignal,
  jsonOption,
  note,
  print,
  printJson,
  untilSeeded,
  withExamples,
  type NetworkFlags,
  type SeedFlags,
} from './common.js'
import { addFlags } from './flags.js'
import { withFileProgress, withFolderProgress } from './hashing-progress.js'
import { addSchemeOptions, type SchemeFlags } from './scheme-options.js'

interface Flags extends SchemeFlags, NetworkFlags, SeedFlags {
  folder?: boolean
  catalog?: boolean
  allowEmpty?: boolean
  json?: boolean
}

async function run(paths: string[], flags: Flags): Promise<void> {
  if (flags.folder) return (await import('./folders.js')).seedFolders(paths, flags)
  const { scheme, leafSize, catalog, allowEmpty, json } = flags
  const signal = interruptSignal()
  const kinds = await Promise.all(
    paths.map((path) =>
      stat(path).catch((error: unknown) => Promise.reject(fileError(error, `read ${path}`))),
    ),
  )
  if (catalog && !kinds.some((kind) => kind.isDirectory())) throw new UsageError('--catalog needs a folder')
  if ((flags.include ?? flags.exclude) && !kinds.some((kind) => kind.isDirectory()))
    throw new UsageError('--include and --exclude choose among the files of a folder')
  if (leafSize !== undefined && !scheme)
    throw new UsageError('--leaf-size needs one of the THEX schemes, with --scheme')
  const state = flags.state ?? (catalog ? await defaultStateFolder() : undefined)
  const [{ Client }, { Holdings }, { seedFolder }, { Namesakes }, { seatFor, seatsIn }, { SendingProgress }] =
    await Promise.all([
      import('../client.js'),
      import('../collection/holdings/holdings.js'),
      import('../collection/catalogue/seed-folder.js'),
      import('./seed/namesakes.js'),
      import('./seed/seat.js'),
      import('./seed/sending.js'),
    ])
  const seeded = await Promise.all(
    paths.map(async (path, index) => {
      const isFolder = kinds[index]?.isDirectory() === true
      return { path: isFolder ? await realpath(path) : resolve(path), isFolder }
    }),
  )
  const namesakes = await Namesakes.among(seeded, signal)
  const options = clientOptions({ ...flags, state })
  const seat =
    state === undefined
      ? await seatFor(
          seeded.map(({ path }) => path),
          flags,
          options,
        )
      : undefined
  const sending = new SendingProgress((receiver) => client.nameOf(receiver))
  const client: InstanceType<typeof Client> = new Client({
    ...options,
    identityFolder: seat?.folder,
    onSent: (sent) => sending.add(sent),
  })
  const onFile = ({ urn, size, name, path }: Holding): void => {
    const link = client.link({ urn, size, name: basename(name), folder: namesakes.folderOf(path) })
    if (json) printJson({ link, urn, size, name, path })
    else print(link)
  }
  const folders: SeededFolder[] = []
  let holdings
  try {
    holdings = await Holdings.open(client, state, { onNote: note })
    const held = holdings
    await client.listen()
    for (const [index, path] of paths.entries()) {
      if (!kinds[index]?.isDirectory()) {
        onFile(
          await withFileProgress(path, (onProgress) =>
            held.serve(path, { scheme, leafSize, signal, onProgress }),
          ),
        )
        continue
      }
      const exclude = [...(flags.exclude ?? []), ...(await seatsIn(path))]
      const folder = await withFolderProgress(path, ({ onProgress, onDone }) =>
        seedFolder(client, held, path, {
          scheme,
          leafSize,
          catalog,
          allowEmpty,
          include: flags.include,
          exclude,
          signal,
          onProgress,
          onFile(file) {
            onDone(file.path)
            onFile(file)
          },
          onNote: note,
        }),
      )
      folders.push(folder)
      const link = folder.catalogLink?.()
      if (link && json) printJson({ catalog: link, path })
      else if (link) print(link)
    }
    note(`serving ${countText(held.count, 'file')} (${sizeText(held.bytes)}): Ctrl-C stops`)
    await untilSeeded(
      flags,
      () => ({ size: held.bytes, uploadedBytes: client.totals().uploadedBytes }),
      signal,
    )
    sending.stop()
    note(`uploaded ${sizeText(client.totals().uploadedBytes)}`)
  } finally {
    await Promise.all(folders.map((folder) => folder.stop()))
    await holdings?.close()
    await client.close()
    await seat?.leave()
  }
}

export function registerSeed(program: Command): void {
  const command = program
    .command('seed')
    .description('serve files or folders where they are, and print a link for each file')
    .argument('<path...>')
    .option('--folder', 'print one link for each folder, as it is now')
    .option('--catalog', 'also print a link by which others can follow the folder')
    .option(
      '--allow-empty',
      'a folder that is empty or unmounted is meant to be: its files leave the catalogue',
    )
    .addOption(jsonOption())
  addFlags(
    command,
    OPTIONS.filter(({ key }) => key === 'include' || key === 'exclude'),
  )
  withExamples(addSeedOptions(addNetworkOptions(addSchemeOptions(command))), [
    ['Serve a file to peers, and to curl', 'rootget seed big.iso --http 0.0.0.0:8080'],
    ['Send a folder as it is now, under one link', 'rootget seed photos --folder --exclude .cache'],
    ['Publish a folder that others can follow', 'rootget seed datasets --catalog --listen 4001'],
    ['Serve from behind a forwarded port', 'rootget seed big.iso --listen 4001 --announce home.example:4001'],
  ]).action(run)
}
