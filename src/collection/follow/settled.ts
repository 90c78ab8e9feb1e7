// How a large mirror stood when it last equalled its catalogue. While that holds, a run need look only at what changes.
import { join } from 'node:path'
import { entryAt } from '../../util/disk.js'
import type { Listing } from '../catalogue/copy.js'
import { type Listed, urnForName } from '../holdings/entries.js'

/** Every file of a smaller mirror is looked at in every run. */
export const SETTLED_FROM_FILES = 1000
/** An edit in place does not show in its folder's times, so every file is looked at this often. */
const FULL_LOOK_MS = 24 * 3600_000

export interface Settled {
  /** The options that decide what the mirror holds. */
  readonly settings: string
  readonly sequence: number
  readonly files: number
  /** When every file was last looked at. */
  readonly lookedAt: number
  /** Each folder's name (the top's is empty), its stamp, and its listed time if it has one. */
  readonly folders: readonly (readonly [name: string, stamp: string, mtimeMs: number | null])[]
}

/** The run has to look at every file after all. */
export class UnsettledError extends Error {}

export function folderStamp(dir: string, name: string): string {
  const stats = entryAt(join(dir, name))
  return stats ? `${stats.ino} ${stats.mtimeMs} ${stats.ctimeMs}` : 'none'
}

/** No name has come to the mirror or left it since. */
export function stillHolds({ lookedAt, folders }: Settled, dir: string): boolean {
  const age = Date.now() - lookedAt
  return age >= 0 && age < FULL_LOOK_MS && folders.every(([name, stamp]) => folderStamp(dir, name) === stamp)
}

export const listedFoldersOf = ({ folders }: Settled): Listed[] =>
  folders.flatMap(([name, , mtimeMs]) =>
    mtimeMs === null ? [] : { urn: urnForName(name), size: 0, name, mtimeMs, kind: 'folder' },
  )

/** Only the whole listing can tell whether a name that goes may be deleted. */
export function takesNoName({ removed, added }: Listing): boolean {
  const kinds = new Map(added.map(({ name, kind = 'file' }) => [name, kind]))
  return removed.every(({ name, kind = 'file' }) => kinds.get(name) === kind)
}
