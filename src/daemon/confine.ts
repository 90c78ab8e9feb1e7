import { lstat, realpath } from 'node:fs/promises'
import { homedir } from 'node:os'
import { basename, dirname, join, resolve } from 'node:path'
import { swallow } from '../util/debug-log.js'
import { codeOf, fileError, UsageError } from '../util/errors.js'
import { foldCase, isWithin } from '../util/paths.js'
import { quoted } from '../util/text.js'
import { daemonFiles } from './state.js'

/** Where `path` leads through symbolic links, though its last parts may not exist yet. */
async function destinationOf(path: string): Promise<string> {
  try {
    return await realpath(path)
  } catch (error) {
    if (codeOf(error) !== 'ENOENT' || dirname(path) === path)
      throw fileError(error, `use ${quoted(path, 200)}`)
  }
  if ((await lstat(path).catch(swallow))?.isSymbolicLink()) {
    throw new UsageError(`${quoted(path, 200)} is a symbolic link that leads nowhere`)
  }
  return join(await destinationOf(dirname(path)), basename(path))
}

export interface Folders {
  readonly downloads: string
  readonly state: string
  /** Files that say what the daemon does at its next start, or that it runs. */
  readonly reserved?: readonly string[]
}

/**
 * Resolves `path` against the download folder, and refuses it if it leads outside that, or to the daemon's
 * own files: with a home folder as the download folder, those lie inside it.
 */
export async function confine(path: string, folders: Folders): Promise<string> {
  // No shell has seen what is typed into the page.
  const absolute = resolve(
    folders.downloads,
    path.replace(/^~(?=\/|$)/, () => homedir()),
  )
  const outside = (): Error =>
    new UsageError(`${quoted(path, 200)} is outside the download folder, ${folders.downloads}`)
  // What lies outside is refused in one way, so that a caller cannot learn what exists there.
  const [destination, downloads, state] = await Promise.all([
    destinationOf(absolute).catch((error: Error) =>
      Promise.reject(isWithin(folders.downloads, absolute) ? error : outside()),
    ),
    destinationOf(folders.downloads),
    destinationOf(folders.state),
  ])
  if (!isWithin(downloads, destination)) throw outside()
  const { folder, config } = daemonFiles(state)
  const reserved = isWithin(state, downloads) ? [folder, config] : [state]
  if (reserved.some((own) => isWithin(own, destination))) {
    throw new UsageError(`${quoted(path, 200)} is in the daemon's state folder`)
  }
  for (const file of folders.reserved ?? []) {
    const own = (await destinationOf(file).catch(swallow)) ?? file
    if (foldCase(own) === foldCase(destination))
      throw new UsageError(`${quoted(path, 200)} is a hook, session file or other setting of the daemon's`)
  }
  return absolute
}

/** Refuses a folder that a download would fill, if one of the daemon's own files lies in it. */
export async function confineFolder(path: string, { state, reserved = [] }: Folders): Promise<void> {
  const folder = foldCase(await destinationOf(path))
  for (const own of [state, ...reserved]) {
    if (isWithin(folder, foldCase((await destinationOf(own).catch(swallow)) ?? own)))
      throw new UsageError(`${quoted(path, 200)} holds the daemon's state, or a setting of its own`)
  }
}

/** Refuses a folder that holds the daemon's secret: seeding would hand it out, and following could replace it. */
export async function refuseAroundState(folder: string, state: string): Promise<void> {
  if (isWithin(await destinationOf(folder), await destinationOf(state))) {
    throw new UsageError(`${quoted(folder, 200)} holds the daemon's state folder, so it cannot be shared`)
  }
}
