import { Client, type ClientOptions } from '../client.js'
import type { DownloadOptions, DownloadResult } from '../download/types.js'
import type { ResolveOptions } from '../link/resolve.js'
import { UsageError } from '../util/errors.js'

/**
 * Downloads one file with a client of its own, as `rootget get` does. For several files, a stream or
 * seeding, use a `Client`.
 */
export async function download(
  inputs: string | readonly string[],
  options: Omit<DownloadOptions, 'seed'> & ResolveOptions & ClientOptions = {},
): Promise<DownloadResult> {
  const client = new Client(options)
  try {
    const [target, ...others] = await client.resolve(inputs, options)
    if (others.length > 0) throw new UsageError(`it lists ${others.length + 1} files: download each with a Client`)
    for (const note of target!.notes) options.onNote?.(note)
    return await client.download(target!, { ...options, seed: false }).done
  } finally {
    await client.close()
  }
}
