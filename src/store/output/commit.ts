// Gives a finished file its name.
import type { Stats } from 'node:fs'
import { stat } from 'node:fs/promises'
import { swallow } from '../../util/debug-log.js'
import { entryAt, disk, type NewFile } from '../../util/disk.js'
import { codeOf, DiskError, FileExistsError } from '../../util/errors.js'

const PERMISSIONS = 0o777
/** How file systems without hard links refuse one. */
const NO_LINKS = ['EPERM', 'ENOTSUP', 'EOPNOTSUPP', 'ENOSYS', 'EMLINK', 'EINVAL', 'EISDIR', 'EXDEV', 'EACCES']

/** The mode to make a file with, so that it is never more public than the one that it is to replace. */
export const modeBeside = (replaced: Stats | undefined): number | undefined =>
  replaced && (replaced.mode & PERMISSIONS) | 0o600

/** Gives `file` the mode of the file at `path`, and its owner where that is allowed. */
export async function inheritAccess(file: NewFile, path: string): Promise<void> {
  const replaced = await stat(path).catch(swallow)
  if (!replaced) return
  // Some file systems have neither, and refuse both.
  await file.chown(replaced.uid, replaced.gid).catch(swallow)
  await file.chmod(replaced.mode & PERMISSIONS).catch(swallow)
}

/** Whether `path` still leads to the open file. */
export async function isAt(file: NewFile, path: string): Promise<boolean> {
  const [open, named] = [await file.stat(), entryAt(path)]
  return named !== undefined && named.ino === open.ino && named.dev === open.dev
}

export const swapped = (path: string): DiskError =>
  new DiskError(`${path} was removed or changed by something else during the download`)

/** Without `replace`, a file that has the name by now stays, and the one at `from` does too. */
export async function giveName(from: string, to: string, replace: boolean): Promise<void> {
  if (replace) return disk.rename(from, to)
  const taken = (): Error => new FileExistsError(`${to} appeared during the download, and is left as it is`)
  try {
    // Unlike a rename, a link fails if the name is taken.
    await disk.link(from, to)
  } catch (error) {
    if (codeOf(error) === 'EEXIST') throw taken()
    if (!NO_LINKS.includes(codeOf(error) ?? '')) throw error
    if (entryAt(to)) throw taken()
    return disk.rename(from, to)
  }
  await disk.unlink(from)
}
