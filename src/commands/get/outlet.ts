// Outputs that are no files, and take a download's bytes in order: standard output, devices and named pipes.
import { once } from 'node:events'
import { stat } from 'node:fs/promises'
import { resolve } from 'node:path'
import type { Readable } from 'node:stream'
import type { Client } from '../../client.js'
import type { Download, DownloadOptions } from '../../download/types.js'
import type { Target } from '../../link/target.js'
import { isStandardOutput } from '../../options/paths.js'
import type { Settings } from '../../options/table.js'
import { pour } from '../../store/output/chunks.js'
import { swallow } from '../../util/debug-log.js'
import { interruptSignal } from '../common.js'

export interface Outlet {
  readonly name: string
  /** Why a write failed. The download only sees its reader go. */
  readonly failure?: Error
  take(readable: Readable): void
  /** Resolves once all has been written. */
  flushed(): Promise<void>
}

const STANDARD_OUTPUT: Outlet = {
  name: 'standard output',
  take: (readable) => pour(readable, process.stdout),
  async flushed() {
    if (process.stdout.writableNeedDrain) await once(process.stdout, 'drain').catch(swallow)
  },
}

/** The device or named pipe that a typed `-o` names, if it does. A list's entries name only files. */
export async function openTypedDevice({ dir = '.', out, inputFile }: Settings): Promise<Outlet | undefined> {
  if (out === undefined || isStandardOutput(out) || inputFile !== undefined) return undefined
  const path = resolve(dir, out)
  const stats = await stat(path).catch(swallow)
  if (!stats?.isFIFO() && !stats?.isCharacterDevice()) return undefined
  return (await import('./device.js')).openDevice(path, stats.isFIFO(), interruptSignal())
}

export const outletOf = ({ out }: Settings, device: Outlet | undefined): Outlet | undefined =>
  isStandardOutput(out) ? STANDARD_OUTPUT : device

/** Starts a download, to its file if there is no `outlet`. */
export function startTo(
  outlet: Outlet | undefined,
  client: Client,
  target: Target,
  options: DownloadOptions,
): Download {
  if (!outlet) return client.download(target, options)
  const stream = client.stream(target, options)
  outlet.take(stream.readable)
  return stream
}
