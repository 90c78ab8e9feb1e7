// A repository's file in a folder. One that the folder's record shows to be there, unedited, is not read again.
import { stat } from 'node:fs/promises'
import { pathFor } from '../../download/placement.js'
import { Revisions } from '../../download/revisions.js'
import type { Download, DownloadOptions, DownloadResult } from '../../download/types.js'
import type { Target } from '../../link/target.js'
import { ignore } from '../../util/async.js'
import { swallow } from '../../util/debug-log.js'

function alreadyHere(path: string, size: number, urn: string | undefined): Download {
  const known = { path, size, urn, verified: 'whole', receivedBytes: 0, sources: [] } as const
  return {
    done: Promise.resolve({ ...known, existed: true, seconds: 0 }),
    status: () => ({
      ...known,
      phase: 'done',
      completedBytes: size,
      uploadedBytes: 0,
      speed: 0,
      uploadSpeed: 0,
    }),
    map: () => [{ start: 0, end: size }],
    setLimits: ignore,
  }
}

/** A download that is over, if none is needed. Seeding needs the file's tree, and so a real one. */
export async function findUnedited(target: Target, options: DownloadOptions): Promise<Download | undefined> {
  const revisions = Revisions.of(target, options)
  if (!revisions || options.seed || target.name === undefined) return undefined
  const path = await pathFor(target.name, options)
  const stats = await stat(path).catch(swallow)
  const version = stats && revisions.unedited(stats)
  return version && alreadyHere(path, version.size, version.urn)
}

export async function recordSaved(
  target: Target,
  options: DownloadOptions,
  { path, urn }: DownloadResult,
): Promise<void> {
  const stats = path === undefined ? undefined : await stat(path).catch(swallow)
  if (stats) Revisions.of(target, options)?.confirm(stats, urn)
}
