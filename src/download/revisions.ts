// What a folder's record says of one file of a repository: whether it is here already, or an earlier revision's is.
import type { Stats } from 'node:fs'
import { posix, resolve } from 'node:path'
import type { Target } from '../link/target.js'
import { SetRecord, stampOf, type Version } from '../store/output/set-record.js'
import { swallow } from '../util/debug-log.js'
import { disk, entryAt } from '../util/disk.js'
import { FileExistsError } from '../util/errors.js'
import { mismatchOf, trustOf } from './trust/whole-check.js'
import type { DownloadOptions } from './types.js'

function hashOf({ gitBlob, checksums }: Target): string | undefined {
  if (gitBlob !== undefined) return `git-blob=${gitBlob}`
  const checksum = checksums.find(({ algorithm }) => algorithm === 'sha-256')
  return checksum && `sha-256=${checksum.hex}`
}

async function isVersion(path: string, { hash, size }: Version, signal: AbortSignal): Promise<boolean> {
  const [kind, hex = ''] = hash.split('=')
  const trusted =
    kind === 'git-blob'
      ? { checksums: [], gitBlob: hex }
      : { checksums: [{ algorithm: 'sha-256', hex } as const] }
  return (await mismatchOf(path, size, trusted, signal)) === undefined
}

export class Revisions {
  private constructor(
    private readonly folder: string,
    private readonly wanted: Version,
    /** The hub's hash is all that the file must match, and the user has not asked for a check. */
    private readonly trustsStamps: boolean,
  ) {}

  /** Nothing unless all of a repository's file goes to its own path under `dir`. */
  static of(target: Target, { dir = '.', output, range, repair }: DownloadOptions): Revisions | undefined {
    const { listedIn, name, size, root, pieces, checksums, gitBlob } = target
    const hash = hashOf(target)
    if (!listedIn || name === undefined || size === undefined || !hash || range) return undefined
    if (resolve(dir, output ?? name) !== resolve(dir, name)) return undefined
    const hasOtherRoot = root !== undefined && trustOf(target) !== hash
    const hasOtherHashes =
      hasOtherRoot || pieces !== undefined || checksums.length > (gitBlob === undefined ? 1 : 0)
    const wanted = { repository: listedIn.repository, name, hash, size }
    return new Revisions(resolve(dir), wanted, !repair && !hasOtherHashes)
  }

  /** The record's line, if it shows that the file is the one wanted, and untouched since. */
  unedited(stats: Stats): Version | undefined {
    const isIt = ({ hash, stamp }: Version): boolean => hash === this.wanted.hash && stamp === stampOf(stats)
    return this.trustsStamps ? this.#versions.find(isIt) : undefined
  }

  /** Whether the file is another revision's, as it was fetched. It is to be replaced, so only its hash can say. */
  async isEarlier(path: string, stats: Stats, signal: AbortSignal): Promise<boolean> {
    for (const version of this.#versions) {
      const mayBe = version.size === stats.size && version.hash !== this.wanted.hash
      if (mayBe && (await isVersion(path, version, signal))) return true
    }
    return false
  }

  /** Removes an earlier revision's unedited file that has the name of a folder above this one. */
  async makeWay(signal: AbortSignal): Promise<void> {
    const { repository, name } = this.wanted
    for (let above = posix.dirname(name); above !== '.'; above = posix.dirname(above)) {
      const path = resolve(this.folder, above)
      const stats = entryAt(path)
      if (!stats?.isFile()) continue
      const revisions = new Revisions(this.folder, { repository, name: above, hash: '', size: 0 }, false)
      // Another file of the same folder may be doing the same.
      const isEarlier = await revisions.isEarlier(path, stats, signal).catch(swallow)
      if (!entryAt(path)?.isFile()) continue
      if (!isEarlier)
        throw new FileExistsError(
          `${path} is a file, and this revision has a folder of that name: move it away`,
        )
      await disk.unlink(path).catch(swallow)
    }
  }

  /** Comes before the download, so that a kill at any moment leaves a file that the record knows. */
  expect(): void {
    SetRecord.in(this.folder).add(this.wanted)
  }

  /** The file with these `stats` has been checked. */
  confirm(stats: Stats, urn: string | undefined): void {
    SetRecord.in(this.folder).add({ ...this.wanted, stamp: stampOf(stats), urn })
  }

  get #versions(): readonly Version[] {
    return SetRecord.in(this.folder).versionsOf(this.wanted.repository, this.wanted.name)
  }
}
