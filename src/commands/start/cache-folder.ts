// Where compiled code is kept. Whoever can write there can run code as this user, so nobody else may.
import { lstatSync, mkdirSync, realpathSync, type Stats } from 'node:fs'
import { homedir } from 'node:os'
import { dirname, isAbsolute, join } from 'node:path'

const ROOT = 0
const OTHERS_WRITE = 0o022
const OTHERS_ANYTHING = 0o077
/** In such a folder, as in /tmp, only its owner can move or remove an entry. */
const STICKY = 0o1000

export const isPrivate = ({ uid, mode }: Stats): boolean =>
  uid === process.geteuid?.() && (mode & OTHERS_ANYTHING) === 0

/** Whether no other user can put another folder in the place of this one. */
function isOutOfReach(path: string): boolean {
  const parent = dirname(path)
  if (parent === path) return true
  const { uid, mode } = lstatSync(parent)
  const isClosed = (mode & OTHERS_WRITE) === 0 || (mode & STICKY) !== 0
  return (uid === ROOT || uid === process.geteuid?.()) && isClosed && isOutOfReach(parent)
}

/** Makes folders only in the user's own: under sudo, the home folder may be another's. */
function make(path: string): void {
  if (lstatSync(path, { throwIfNoEntry: false })) return
  make(dirname(path))
  if (lstatSync(realpathSync.native(dirname(path))).uid !== process.geteuid?.()) return
  // With `recursive`, it is no error that another process has just made it.
  mkdirSync(path, { mode: 0o700, recursive: true })
}

function userCaches({ XDG_CACHE_HOME: given = '' }: NodeJS.ProcessEnv): string {
  if (isAbsolute(given)) return given
  return join(homedir(), process.platform === 'darwin' ? 'Library/Caches' : '.cache')
}

/** Its real path. Nothing if the cache is turned off, or has no safe place. */
export function cacheFolder(env = process.env): string | undefined {
  // On Windows, Node does not tell who may write to a folder.
  if (env.NODE_DISABLE_COMPILE_CACHE || process.platform === 'win32') return undefined
  try {
    const path = join(userCaches(env), 'rootget', 'code')
    if (!isAbsolute(path)) return undefined
    make(path)
    const folder = realpathSync.native(path)
    const stats = lstatSync(folder)
    return stats.isDirectory() && isPrivate(stats) && isOutOfReach(folder) ? folder : undefined
  } catch {
    return undefined
  }
}
