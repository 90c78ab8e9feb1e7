import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { ignore, sharedAbort } from '../../util/async.js'
import { swallow } from '../../util/debug-log.js'
import { disk, replaceFile } from '../../util/disk.js'
import { fileError, VerificationError } from '../../util/errors.js'
import { MiB } from '../../util/units.js'
import { buildTree } from '../../verify/hashing/files.js'
import { loadTreeFile, treeBytes } from '../../verify/trees/tree-files.js'
import type { Root, VerifiedTree } from '../../verify/types.js'

const MAX_OPEN_TREES = 16
/** A smaller file is hashed again sooner than its tree is saved. */
const SAVED_FROM_BYTES = MiB

interface Entry {
  readonly tree: Promise<VerifiedTree>
  users: number
}

export async function saveTree(path: string, tree: VerifiedTree): Promise<void> {
  const view = tree.view()
  if (!view) throw new RangeError('only a complete tree can be saved')
  await replaceFile(path, treeBytes(view)).catch((error: unknown) =>
    Promise.reject(fileError(error, `write ${path}`)),
  )
}

/** The complete trees of the files that a node serves. A few are open; the rest wait in a folder, or are built again. */
export class TreeCache {
  /** The least recently used comes first. */
  readonly #entries = new Map<string, Entry>()
  readonly #kept: string | undefined
  readonly #saving = new Map<string, Promise<void>>()
  readonly #stop = sharedAbort()
  #temporary: Promise<string> | undefined

  /** Without a `folder`, trees that do not fit go to a temporary one. */
  constructor(folder: string | undefined) {
    this.#kept = folder
  }

  /** Takes over a complete tree. */
  async put(tree: VerifiedTree): Promise<void> {
    if (this.#kept) await this.#save(tree)
    if (this.#entries.has(tree.root.urn)) return tree.close()
    this.#entries.set(tree.root.urn, { tree: Promise.resolve(tree), users: 0 })
    await this.#evict()
  }

  /** Lends a file's tree. Rejects with a VerificationError if it had to be built again, and the file has changed. */
  async use<T>(
    file: { root: Root; size: number; path: string },
    use: (tree: VerifiedTree) => Promise<T> | T,
  ): Promise<T> {
    const { urn } = file.root
    const entry = this.#entries.get(urn) ?? { tree: this.#load(file), users: 0 }
    this.#entries.delete(urn)
    this.#entries.set(urn, entry)
    entry.users++
    try {
      const tree = await entry.tree.catch((error: unknown) => {
        if (this.#entries.get(urn) === entry) this.#entries.delete(urn)
        throw error
      })
      return await use(tree)
    } finally {
      entry.users--
      await this.#evict()
    }
  }

  async forget(urn: string): Promise<void> {
    if (this.#kept) await disk.remove(join(this.#kept, fileNameOf(urn))).catch(swallow)
  }

  async close(): Promise<void> {
    this.#stop.abort()
    await Promise.all(
      [...this.#entries.values()].map(({ tree }) => tree.then((open) => open.close(), ignore)),
    )
    this.#entries.clear()
    await Promise.all(this.#saving.values())
    await this.#temporary?.then((folder) => rm(folder, { recursive: true, force: true })).catch(swallow)
  }

  async #load({ root, size, path }: { root: Root; size: number; path: string }): Promise<VerifiedTree> {
    const { signal } = this.#stop
    await this.#saving.get(root.urn)
    const folder = this.#kept ?? (await this.#temporary?.catch(swallow))
    const saved =
      folder && (await loadTreeFile(root, size, join(folder, fileNameOf(root.urn)), signal).catch(swallow))
    if (saved) return saved
    const tree = await buildTree(path, { ...root, signal })
    if (tree.root.urn === root.urn) return this.#kept ? this.#save(tree).then(() => tree) : tree
    tree.close()
    throw new VerificationError(`${path} has changed`)
  }

  /** A tree that cannot be saved is built again when it is needed. */
  #temporaryFolder(): Promise<string> {
    this.#temporary ??= mkdtemp(join(tmpdir(), 'rootget-trees-'))
    return this.#temporary
  }

  #save(tree: VerifiedTree): Promise<void> {
    const { urn } = tree.root
    if (tree.size < SAVED_FROM_BYTES || this.#stop.signal.aborted) return Promise.resolve()
    const save = async (): Promise<void> => {
      const folder = this.#kept ?? (await this.#temporaryFolder())
      await disk.makeFolder(folder, 0o700)
      await saveTree(join(folder, fileNameOf(urn)), tree)
    }
    const saving =
      this.#saving.get(urn) ??
      save()
        .catch(swallow)
        .finally(() => this.#saving.delete(urn))
    this.#saving.set(urn, saving)
    return saving
  }

  async #evict(): Promise<void> {
    for (const [urn, entry] of this.#entries) {
      if (this.#entries.size <= MAX_OPEN_TREES) return
      if (entry.users > 0) continue
      this.#entries.delete(urn)
      const tree = await entry.tree
      if (!this.#kept) await this.#save(tree)
      tree.close()
    }
  }
}

const fileNameOf = (urn: string): string => `${urn.slice('urn:'.length).replace(/[:/]/g, '-')}.tree`
