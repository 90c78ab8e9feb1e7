// What a copy of a folder can carry. The sender and the receiver judge by the same rules.
import { readlinkSync, type Stats } from 'node:fs'
import { join } from 'node:path'
import { entryAt } from '../../../util/disk.js'
import { ExitCode, RootgetError } from '../../../util/errors.js'

export const MAX_PART_BYTES = 1024
export const MAX_COPY_PATH_BYTES = 4095
/** As many as Linux follows. */
const MAX_LINK_HOPS = 40
const WORKING_NAME = /^\.rootget-[\da-f]{20}\./i

/** All that is carried of a file besides its bytes. No owner is, and no set-id bit. */
export interface Attributes {
  readonly executable: boolean
  /** Nothing leaves the time of writing. */
  readonly mtimeMs?: number
}

/** An entry that cannot be put in this folder. The others can. */
export class NotCarriedError extends RootgetError {
  constructor(
    readonly entry: string,
    readonly reason: string,
  ) {
    super(`${entry} is left out: ${reason}`, ExitCode.fileIo)
  }
}

/** Rounded, since a time that was set in milliseconds may read back a little lower. */
export const attributesOf = ({ mode, mtimeMs }: Stats): Required<Attributes> => ({
  executable: (mode & 0o100) !== 0,
  mtimeMs: Math.floor(mtimeMs + 0.005),
})

/** Whether rootget names its own temporary files and records so. */
export const isWorkingName = (part: string): boolean => WORKING_NAME.test(part)

/** Why no folder can have an entry called `part`, if none can. */
export function partFault(part: string): string | undefined {
  if (part === '' || part === '.' || part === '..' || /[/\0]/.test(part))
    return 'it is not a name in a folder'
  if (/\p{Cs}/u.test(part)) return 'its name is not in UTF-8'
  if (Buffer.byteLength(part) > MAX_PART_BYTES) return `its name is over the limit of ${MAX_PART_BYTES} bytes`
  return isWorkingName(part) ? 'rootget keeps such names for its working files' : undefined
}

/** The same for a relative path, with `/` between folders. */
export function pathFault(name: string): string | undefined {
  if (Buffer.byteLength(name) > MAX_COPY_PATH_BYTES)
    return `its path is over the limit of ${MAX_COPY_PATH_BYTES} bytes`
  return name.split('/').map(partFault).find(Boolean)
}

const isAbsolute = (target: string): boolean =>
  target.startsWith('/') || (process.platform === 'win32' && /[\\:]/.test(target))

/**
 * Why a symbolic link called `name` under `root` may not lead to `target`, if it may not. The way is followed through
 * the links that are there. It may climb only out of real folders, since a link or a free name may lead elsewhere later.
 */
export function linkFault(root: string, name: string, target: string): string | undefined {
  if (target === '' || target.includes('\0') || Buffer.byteLength(target) > MAX_COPY_PATH_BYTES)
    return 'it is a symbolic link with no usable target'
  let hops = 0
  const follow = (from: readonly string[], way: string): string[] | string => {
    if (isAbsolute(way)) return 'to an absolute path'
    if (++hops > MAX_LINK_HOPS) return 'that leads round in a circle'
    let at = [...from]
    let mayClimb = true
    for (const part of way.split('/').filter((each) => each !== '' && each !== '.')) {
      if (part === '..') {
        if (at.pop() === undefined) return 'that leads out of the folder'
        if (!mayClimb) return 'that may lead out of the folder, by ".." after a link or a missing name'
        continue
      }
      const path = join(root, ...at, part)
      const isItself = [...at, part].join('/') === name
      const stats = isItself ? undefined : entryAt(path)
      mayClimb &&= stats?.isDirectory() ?? false
      const next =
        isItself || stats?.isSymbolicLink()
          ? follow(at, isItself ? target : readlinkSync(path))
          : [...at, part]
      if (typeof next === 'string') return next
      at = next
    }
    return at
  }
  const end = follow(name.split('/').slice(0, -1), target)
  return typeof end === 'string' ? `it is a symbolic link ${end}` : undefined
}
