// The mount points in and above a published folder. They are kept between runs, to tell a disk that is away.
import { lstat } from 'node:fs/promises'
import { dirname } from 'node:path'
import * as v from 'valibot'
import { readIfPresent, replaceFile } from '../../util/disk.js'
import { fileError, FormatError } from '../../util/errors.js'

const stored = v.pipe(
  v.string(),
  v.parseJson(),
  v.object({ version: v.literal(1), mounts: v.array(v.string()) }),
)

async function isMountPoint(folder: string): Promise<boolean> {
  const [own, parent] = await Promise.all([lstat(folder), lstat(dirname(folder))])
  return own.dev !== parent.dev
}

export class Mounts {
  readonly #path: string | undefined
  readonly #mounts: Set<string>
  #isSaved = true

  /** Without a path it keeps nothing. */
  constructor(path?: string, mounts: string[] = []) {
    this.#path = path
    this.#mounts = new Set(mounts)
  }

  static async read(path: string): Promise<Mounts> {
    const bytes = await readIfPresent(path)
    if (!bytes) return new Mounts(path)
    const parsed = v.safeParse(stored, bytes.toString())
    if (parsed.success) return new Mounts(path, parsed.output.mounts)
    throw new FormatError(`${path} is damaged, or a newer rootget wrote it: mount every disk, and delete it`)
  }

  /** Remembers `folder` if it is a mount point. */
  async notice(folder: string): Promise<void> {
    if (this.#mounts.has(folder) || !(await isMountPoint(folder).catch(() => false))) return
    this.#mounts.add(folder)
    this.#isSaved = false
  }

  /** The folders that were mount points, and are not now. */
  async lost(): Promise<Set<string>> {
    const lost = new Set<string>()
    for (const folder of this.#mounts) if (!(await isMountPoint(folder).catch(() => false))) lost.add(folder)
    return lost
  }

  forget(folder: string): void {
    if (this.#mounts.delete(folder)) this.#isSaved = false
  }

  async save(): Promise<void> {
    if (this.#isSaved || !this.#path) return
    try {
      await replaceFile(this.#path, `${JSON.stringify({ version: 1, mounts: [...this.#mounts] })}\n`, 0o600)
    } catch (error) {
      throw fileError(error, `write ${this.#path}`)
    }
    this.#isSaved = true
  }
}
