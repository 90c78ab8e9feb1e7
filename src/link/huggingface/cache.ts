// One revision in huggingface_hub's cache. That library trusts whatever is there, so only checked files get names.
import { constants } from 'node:fs'
import { copyFile, realpath, symlink } from 'node:fs/promises'
import { dirname, join, relative } from 'node:path'
import { cacheFolder } from '../../net/http/model-hub/settings.js'
import { swallow } from '../../util/debug-log.js'
import { disk, entryAt, replaceFile, syncFolder, temporaryFor } from '../../util/disk.js'
import { codeOf, fileError, UsageError } from '../../util/errors.js'
import { quoted } from '../../util/text.js'
import { safeRelativePath } from '../names.js'
import type { Listing, Target } from '../target.js'

/** How a file system, or Windows, refuses a symbolic link. */
const NO_LINKS = ['EPERM', 'ENOTSUP', 'EOPNOTSUPP', 'ENOSYS', 'EINVAL']

/** Where a file's content is kept, relative to the repository's folder. */
export const blobName = ({ gitBlob, checksums }: Target): string =>
  `blobs/${gitBlob ?? checksums.find(({ algorithm }) => algorithm === 'sha-256')?.hex}`

async function linkOrCopy(blob: string, path: string): Promise<void> {
  try {
    await symlink(relative(dirname(path), blob), path)
  } catch (error) {
    if (!NO_LINKS.includes(codeOf(error) ?? '')) throw error
    await copyFile(blob, path, constants.COPYFILE_FICLONE | constants.COPYFILE_EXCL)
    const copy = await disk.open(path, 'r+')
    await copy.sync().finally(() => copy.close())
  }
}

export class Snapshot {
  /** The repository's. */
  readonly folder: string
  readonly #commit: string
  readonly #ref: string | undefined
  readonly #changedFolders = new Set<string>()

  constructor({ repository, revision, commit }: Listing) {
    this.folder = join(cacheFolder(), repository.replaceAll('/', '--'))
    this.#commit = commit
    if (safeRelativePath(revision) === undefined)
      throw new UsageError(`the revision ${quoted(revision)} cannot be named in the cache: give its commit`)
    this.#ref = revision.toLowerCase() === commit ? undefined : join(this.folder, 'refs', revision)
  }

  pathOf(name: string): string {
    return join(this.folder, 'snapshots', this.#commit, name)
  }

  /** Whether `name` is free, leads nowhere or leads to the blob, so that nothing is lost by `link`. */
  async isFreeFor(name: string, blob: string): Promise<boolean> {
    if (!entryAt(this.pathOf(name))) return true
    const leadsTo = await realpath(this.pathOf(name)).catch(swallow)
    return leadsTo === undefined || leadsTo === (await realpath(join(this.folder, blob)).catch(swallow))
  }

  /** Gives a checked blob its name in the snapshot. */
  async link(name: string, blob: string): Promise<void> {
    const [path, content] = [this.pathOf(name), join(this.folder, blob)]
    const temporary = temporaryFor(path)
    try {
      if (entryAt(path) && (await realpath(path).catch(swallow)) === (await realpath(content))) return
      await disk.makeFolder(dirname(path))
      await disk.remove(temporary)
      await linkOrCopy(content, temporary)
      await disk.rename(temporary, path)
    } catch (error) {
      throw fileError(error, `write ${path}`)
    }
    this.#changedFolders.add(dirname(path))
  }

  /** Points the branch or tag at the snapshot. A line end after the commit would break the library's lookup. */
  async finish(): Promise<void> {
    const ref = this.#ref
    try {
      for (const folder of this.#changedFolders) await syncFolder(folder)
      if (ref === undefined) return
      await disk.makeFolder(dirname(ref))
      await replaceFile(ref, this.#commit)
    } catch (error) {
      throw fileError(error, `write ${ref ?? this.pathOf('')}`)
    }
  }
}
