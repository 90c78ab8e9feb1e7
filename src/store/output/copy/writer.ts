// Puts a stranger's files, folders and links under one folder: never outside it, and never through a link.
import { mkdirSync, readlinkSync, renameSync, rmSync, symlinkSync, type Stats } from 'node:fs'
import { join, resolve } from 'node:path'
import { entryAt, temporaryFor } from '../../../util/disk.js'
import { codeOf, FileExistsError, fileError } from '../../../util/errors.js'
import { fitName } from '../name-rules.js'
import { saveSmallFile } from '../small-file.js'
import { linkFault, NotCarriedError, pathFault, type Attributes } from './rules.js'

const WINDOWS_ONLY = /[\\\p{Cc}]|(^|\/)(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[\d¹²³]) *(\.|\/|$)/iu
/** How file systems refuse a name, and how they refuse a symbolic link. */
const BAD_NAME = ['ENAMETOOLONG', 'EILSEQ', 'EINVAL']
const NO_LINKS = ['EPERM', 'ENOTSUP', 'EOPNOTSUPP', 'ENOSYS']
const CANNOT_HOLD = 'this file system cannot hold its name'

function failure(error: unknown, name: string, action: string): Error {
  const code = codeOf(error) ?? codeOf((error as Error).cause) ?? ''
  return BAD_NAME.includes(code) ? new NotCarriedError(name, CANNOT_HOLD) : fileError(error, action)
}

/**
 * Names are relative, with `/` between folders. Each method throws a NotCarriedError for an entry that cannot be here,
 * and a FileExistsError if something else is in its way.
 */
export class CopyWriter {
  readonly root: string
  /** The folders that have been seen to be real in this turn of the event loop, which many files share. */
  readonly #real = new Set<string>()

  /** `onFolder` hears of each folder that is made under the root, by its name. `onPath` refuses a path by throwing. */
  constructor(
    root: string,
    private readonly onFolder?: (name: string) => void,
    private readonly onPath?: (path: string) => Promise<void>,
  ) {
    this.root = resolve(root)
  }

  /** Where `name` goes. Nothing is made. */
  async pathOf(name: string): Promise<string> {
    const fault = pathFault(name)
    if (fault) throw new NotCarriedError(name, fault)
    if (
      (process.platform === 'win32' && WINDOWS_ONLY.test(name)) ||
      (await fitName(name, this.root)) !== name
    )
      throw new NotCarriedError(name, CANNOT_HOLD)
    const path = join(this.root, name)
    if (this.onPath) await this.onPath(path)
    return path
  }

  /** Where `name` goes, once the folders above it are there, and are no links. */
  async prepare(name: string): Promise<string> {
    const path = await this.pathOf(name)
    this.#enter(name.slice(0, Math.max(0, name.lastIndexOf('/'))))
    return path
  }

  async makeFolder(name: string): Promise<string> {
    const path = name === '' ? this.root : await this.pathOf(name)
    this.#enter(name)
    return path
  }

  /** Saves checked bytes. Call it for many files at once: they share their syncs. `replaced` may be replaced. */
  async saveFile(name: string, bytes: Uint8Array, attributes: Attributes, replaced?: Stats): Promise<string> {
    const path = await this.prepare(name)
    try {
      await saveSmallFile(path, bytes, replaced, attributes)
    } catch (error) {
      throw failure(error, name, `write ${path}`)
    }
    return path
  }

  /** Make links after the folders that they lead through. Returns false if it was there already. */
  async makeLink(name: string, target: string, replace = false): Promise<boolean> {
    const path = await this.prepare(name)
    const fault = linkFault(this.root, name, target)
    if (fault) throw new NotCarriedError(name, fault)
    const existing = entryAt(path)
    if (existing?.isSymbolicLink() && readlinkSync(path) === target) return false
    if (existing && (!replace || existing.isDirectory()))
      throw new FileExistsError(`${path} exists, and is not this symbolic link`)
    try {
      const first = existing ? temporaryFor(path) : path
      if (existing) rmSync(first, { force: true })
      symlinkSync(target, first)
      if (existing) renameSync(first, path)
    } catch (error) {
      if (NO_LINKS.includes(codeOf(error) ?? ''))
        throw new NotCarriedError(name, 'this file system takes no symbolic links')
      throw failure(error, name, `make the link ${path}`)
    }
    this.#real.clear()
    return true
  }

  #enter(folder: string): void {
    if (this.#real.has(folder)) return
    const path = join(this.root, folder)
    if (folder !== '') this.#enter(folder.slice(0, Math.max(0, folder.lastIndexOf('/'))))
    // The root is the user's own choice, and may be a link.
    const stats = entryAt(folder === '' ? join(path, '/') : path)
    if (stats?.isSymbolicLink())
      throw new FileExistsError(`${path} is a symbolic link, and nothing is written through one`)
    if (stats && !stats.isDirectory()) throw new FileExistsError(`${path} exists, and is not a folder`)
    try {
      if (!stats) mkdirSync(path, { recursive: folder === '' })
    } catch (error) {
      throw failure(error, folder, `make the folder ${path}`)
    }
    if (!stats && folder !== '') this.onFolder?.(folder)
    if (this.#real.size === 0) setImmediate(() => this.#real.clear())
    this.#real.add(folder)
  }
}
