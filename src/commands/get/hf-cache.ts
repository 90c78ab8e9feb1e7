// `--hf-cache`: each content is fetched once, as a blob, and then gets its names in the snapshot.
import { stat } from 'node:fs/promises'
import { mismatchOf } from '../../download/trust/whole-check.js'
import { blobName, Snapshot } from '../../link/huggingface/cache.js'
import type { Target } from '../../link/target.js'
import { FileExistsError, UsageError } from '../../util/errors.js'
import { interruptSignal, type Flags } from '../common.js'

export function checkCacheFlags({ dir, out, range }: Flags): void {
  if (dir !== undefined || out !== undefined || range)
    throw new UsageError(
      '--hf-cache saves whole files under HF_HUB_CACHE, so -d, -o and --range cannot go with it',
    )
}

export class CacheFilling {
  /** What to download, into `dir`. */
  readonly blobs: Target[] = []
  readonly #snapshot: Snapshot
  /** By blob, until it has them. */
  readonly #names = new Map<string, string[]>()

  constructor(
    targets: readonly Target[],
    private readonly flags: Flags,
  ) {
    const listing = targets[0]?.listedIn
    if (!listing) throw new UsageError('--hf-cache is for hf:// addresses')
    this.#snapshot = new Snapshot(listing)
    for (const target of targets) {
      const blob = blobName(target)
      const names = this.#names.get(blob) ?? []
      if (names.length === 0) this.blobs.push({ ...target, name: blob })
      if (target.name !== undefined) names.push(target.name)
      this.#names.set(blob, names)
    }
  }

  get dir(): string {
    return this.#snapshot.folder
  }

  /**
   * The blob is there, and checked. Returns its paths in the snapshot. The branch moves only after the last, so that
   * a run which fails leaves the earlier revision in use.
   */
  async name(target: Target): Promise<string[]> {
    const snapshot = this.#snapshot
    const blob = blobName(target)
    const names = this.#names.get(blob) ?? []
    for (const name of names) {
      if (this.flags.allowOverwrite || (await snapshot.isFreeFor(name, blob))) await snapshot.link(name, blob)
      else await this.#requireSame(snapshot.pathOf(name), target)
    }
    this.#names.delete(blob)
    if (this.#names.size === 0) await snapshot.finish()
    return names.map((name) => snapshot.pathOf(name))
  }

  /** A cache without links holds plain files. */
  async #requireSame(path: string, target: Target): Promise<void> {
    const stats = await stat(path)
    if (!stats.isFile() || (await mismatchOf(path, stats.size, target, interruptSignal())))
      throw new FileExistsError(`${path} exists, and is not this file. --allow-overwrite replaces it`)
  }
}
