// Compares a folder on this machine with a link.
import { readlinkSync } from 'node:fs'
import { join } from 'node:path'
import type { Client } from '../../client.js'
import { readFolderInputs } from '../../link/folder-link.js'
import { Selection } from '../../link/selection.js'
import { attributesOf } from '../../store/output/copy/rules.js'
import { ignore, sharedAbort } from '../../util/async.js'
import { entryAt } from '../../util/disk.js'
import { fileError, throwIfInterrupted } from '../../util/errors.js'
import { hashFile } from '../../verify/hashing/files.js'
import type { FolderDownloadOptions } from './download.js'
import { digestAt } from './local.js'
import type { FolderEntry, Head } from './records.js'
import { RemoteFolder } from './remote.js'
import { folderAt, scanFolder } from './scan.js'

export interface FolderVerification {
  readonly ok: boolean
  /** The entries of the link that are missing or differ. Times are not compared, and other files may be there too. */
  readonly wrong: readonly { readonly name: string; readonly reason: string }[]
}

async function faultAt(
  path: string,
  entry: FolderEntry,
  head: Head,
  signal: AbortSignal,
): Promise<string | undefined> {
  const stats = entryAt(path)
  if (!stats) return 'missing'
  if (entry.kind === 'folder') return stats.isDirectory() ? undefined : 'not a folder'
  if (entry.kind === 'link')
    return stats.isSymbolicLink() && readlinkSync(path) === entry.target
      ? undefined
      : 'not that symbolic link'
  if (!stats.isFile()) return 'not a regular file'
  if (stats.size !== entry.size || (await digestAt(path, entry.size, head, signal)) !== entry.digest)
    return 'differs'
  const hasOtherMode = process.platform !== 'win32' && attributesOf(stats).executable !== entry.executable
  return hasOtherMode ? 'its executable bit differs' : undefined
}

/** An exact copy is known by its hash alone. Any other needs the listing, from a mirror or a peer. */
export async function verifyFolder(
  client: Client,
  path: string,
  inputs: string | readonly string[],
  options: FolderDownloadOptions = {},
): Promise<FolderVerification> {
  const link = readFolderInputs([inputs].flat(), options.peers)
  const selection = new Selection(options.selection)
  const root = await folderAt(path)
  if (!options.selection) {
    const { hash } = await scanFolder(
      root,
      { page: ignore, large: hashFile },
      { signal: options.signal },
      link.name,
    )
    if (hash === link.hash) return { ok: true, wrong: [] }
  }
  const stop = sharedAbort()
  const abort = (): void => stop.abort()
  const { signal } = stop
  const remote = new RemoteFolder(link, { client, flow: client.traffic.download, signal, options })
  const wrong: { name: string; reason: string }[] = []
  options.signal?.addEventListener('abort', abort)
  try {
    const head = await remote.open()
    for await (const { name, entry } of remote.entries(head, selection)) {
      if (entry.kind === 'folder' && !selection.has(`${name}/`)) continue
      const reason = await faultAt(join(root, name), entry, head, signal).catch(
        (error: unknown) => fileError(error, 'read it').message,
      )
      throwIfInterrupted(options.signal)
      if (reason) wrong.push({ name, reason })
    }
    selection.requireAllUsed()
    return { ok: wrong.length === 0, wrong }
  } finally {
    options.signal?.removeEventListener('abort', abort)
    abort()
    remote.close()
  }
}
