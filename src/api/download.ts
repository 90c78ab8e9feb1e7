import { Client, type ClientOptions } from '../client.js'
import { downloadFolder } from '../collection/folder/download.js'
import type { DownloadOptions, DownloadResult } from '../download/types.js'
import { isFolderLink } from '../link/catalog-prefix.js'
import type { ResolveOptions } from '../link/resolve.js'
import { UsageError } from '../util/errors.js'
import { first } from '../util/lists.js'

/**
 * Downloads one file or folder with a client of its own, as `rootget get` does. For several files, a stream or
 * seeding, use a `Client`.
 */
export async function download(
  inputs: string | readonly string[],
  options: Omit<DownloadOptions, 'seed'> & ResolveOptions & ClientOptions = {},
): Promise<DownloadResult> {
  const client = new Client(options)
  try {
    if ([inputs].flat().some(isFolderLink))
      return await downloadFolder(client, inputs, { ...options,  seed: false }).done
    const targets = await client.resolve(inputs, options)
    if (targets.length > 1) throw new UsageError(`it lists ${targets.length} files: download each with a Client`)
    const target = first(targets)
    for (const note of target.notes) options.onNote?.(note)
    return await client.download(target, { ...options, seed: false }).done
  } finally {
    await client.close()
  }
}
