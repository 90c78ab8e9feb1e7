// Progress while a file or a folder is hashed, on standard error.
import { statSync } from 'node:fs'
import { swallow } from '../util/debug-log.js'
import { countText, durationText, sizeText, speedText } from '../util/format.js'
import { startTicker } from './ticker.js'

/** How far the hashing is. Whatever is known is shown. */
export interface HashedSoFar {
  readonly bytes: number
  readonly totalBytes?: number
  readonly files?: number
  readonly totalFiles?: number
}

export function hashingLine(name: string, soFar: HashedSoFar, seconds: number): string {
  const { bytes, totalBytes, files, totalFiles } = soFar
  const speed = bytes / seconds
  const parts = [
    totalBytes
      ? `${Math.min(100, Math.floor((100 * bytes) / totalBytes))}% of ${sizeText(totalBytes)}`
      : bytes > 0 && sizeText(bytes),
    files !== undefined &&
      (totalFiles === undefined ? countText(files, 'file') : `${files} of ${countText(totalFiles, 'file')}`),
    speed > 0 && speedText(speed),
    speed > 0 && totalBytes && totalBytes > bytes && `${durationText((totalBytes - bytes) / speed)} left`,
  ].filter(Boolean)
  return `hashing ${name}${parts.length > 0 ? `: ${parts.join(', ')}` : ''}`
}

/** Runs `work`, and shows what it reports if it takes long. */
export async function withHashingProgress<T>(
  name: string,
  work: (report: (soFar: HashedSoFar) => void) => Promise<T>,
): Promise<T> {
  const startedAt = performance.now()
  let latest: HashedSoFar = { bytes: 0 }
  const stop = startTicker(() => hashingLine(name, latest, (performance.now() - startedAt) / 1000))
  try {
    return await work((soFar) => (latest = soFar))
  } finally {
    stop()
  }
}

/** The same for one file. `work` gets the `onProgress` of `HashOptions`. */
export function withFileProgress<T>(
  path: string,
  work: (onProgress: (bytes: number) => void) => Promise<T>,
): Promise<T> {
  const totalBytes = sizeOf(path)
  return withHashingProgress(path, (report) => work((bytes) => report({ bytes, totalBytes })))
}

/** The same for the files of a folder, several of which are hashed at once. */
export function withFolderProgress<T>(
  folder: string,
  work: (events: {
    onProgress: (path: string, bytes: number) => void
    onDone: (path: string) => void
  }) => Promise<T>,
): Promise<T> {
  const begun = new Map<string, number>()
  const soFar = { bytes: 0, files: 0 }
  return withHashingProgress(folder, (report) => {
    report(soFar)
    return work({
      onProgress(path, bytes) {
        soFar.bytes += Math.max(0, bytes - (begun.get(path) ?? 0))
        begun.set(path, bytes)
      },
      onDone(path) {
        soFar.files++
        begun.delete(path)
      },
    })
  })
}

/** A file that cannot be looked at fails when it is read. */
function sizeOf(path: string): number | undefined {
  try {
    return statSync(path).size
  } catch (error) {
    return swallow(error)
  }
}
