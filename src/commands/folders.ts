// What "seed --folder", "publish --folder" and "verify" do with a folder.
import { basename, resolve } from 'node:path'
import { Client } from '../client.js'
import { publishFolder } from '../collection/folder/publish.js'
import { folderAt, type FolderHashOptions } from '../collection/folder/scan.js'
import { seedFolder } from '../collection/folder/serve.js'
import { verifyFolder } from '../collection/folder/verify.js'
import { folderOptions } from '../options/folders.js'
import type { Sent } from '../store/served/watched-file.js'
import { ExitCode, UsageError } from '../util/errors.js'
import { countText, sizeText } from '../util/format.js'
import { printable } from '../util/text.js'
import { clientOptions, interruptSignal, note, print, printJson, untilSeeded, type Flags } from './common.js'
import { withHashingProgress } from './hashing-progress.js'
import type { SchemeFlags } from './scheme-options.js'
import { seatFor, seatsIn } from './seed/seat.js'
import { SendingProgress } from './seed/sending.js'

function hashing<T>(
  path: string,
  { scheme, leafSize, include, exclude }: Flags & SchemeFlags,
  work: (options: FolderHashOptions) => Promise<T>,
): Promise<T> {
  return withHashingProgress(path, (onProgress) =>
    work({
      scheme,
      leafSize,
      selection: { include, exclude },
      onProgress,
      onNote: note,
      signal: interruptSignal(),
    }),
  )
}

export async function seedFolders(
  paths: string[],
  flags: Flags & SchemeFlags & { catalog?: boolean },
): Promise<void> {
  if (flags.catalog)
    throw new UsageError(
      '--folder is for a folder as it is now, and --catalog for one that changes: give one',
    )
  const real = await Promise.all(paths.map(folderAt))
  const { state } = flags
  const options = clientOptions(flags)
  const seat = state === undefined ? await seatFor(real, flags, options) : undefined
  const sending = new SendingProgress(
    (receiver) => client.nameOf(receiver),
    paths.map((path) => basename(resolve(path))).join(', '),
  )
  const onSent = (sent: Sent): void => sending.add(sent)
  const client: Client = new Client({ ...options, identityFolder: seat?.folder, onSent })
  const total = { files: 0, size: 0 }
  try {
    for (const path of paths) {
      const exclude = [...(flags.exclude ?? []), ...(await seatsIn(path))]
      const seeding = await hashing(path, { ...flags, exclude }, (each) =>
        seedFolder(client, path, {
          ...each,
          state,
          onSent,
          onComplete: (receiver, head) => sending.completed(receiver, head),
        }),
      )
      const { name, files, size } = seeding
      if (flags.json) printJson({ link: seeding.link(), name, files, size, path: seeding.path })
      else print(seeding.link())
      total.files += files
      total.size += size
    }
    note(`serving ${countText(total.files, 'file')} (${sizeText(total.size)}): Ctrl-C stops`)
    await untilSeeded(
      flags,
      () => ({ ...total, uploadedBytes: client.totals().uploadedBytes }),
      interruptSignal(),
    )
    note(`uploaded ${sizeText(client.totals().uploadedBytes)}`)
  } finally {
    sending.stop()
    await client.close()
    await seat?.leave()
  }
}

export async function publishFolders(
  paths: string[],
  flags: Flags & SchemeFlags & { mirror?: string[]; metalink?: boolean; depth?: number },
): Promise<void> {
  if (flags.metalink || flags.depth !== undefined)
    throw new UsageError('--metalink and --depth do not go with --folder')
  for (const path of paths) {
    const published = await hashing(path, flags, (each) =>
      publishFolder(path, { ...each, mirrors: flags.mirror }),
    )
    if (flags.json) printJson({ path, ...published })
    else print(published.link)
    if (!flags.json && process.stderr.isTTY) note(`wrote ${published.listingPath}: each mirror needs it too`)
  }
}

export async function checkFolder(
  client: Client,
  path: string,
  inputs: string[],
  flags: Flags,
): Promise<void> {
  const options = { ...folderOptions(flags), signal: interruptSignal(), onNote: note }
  const { ok, wrong } = await verifyFolder(client, path, inputs, options)
  if (!ok) process.exitCode = ExitCode.verification
  if (flags.json) return printJson({ path, ok, wrong })
  if (ok) return print(printable(`${path}: OK`))
  for (const { name, reason } of wrong) print(printable(`${name}: ${reason}`))
  note(`${path} differs in ${countText(wrong.length, 'name')}. "get --repair" fetches only those`)
}
