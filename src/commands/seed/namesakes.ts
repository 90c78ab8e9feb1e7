// Files that share a base name. Their links also name their folders, so that all of them can be saved side by side.
import { readdir } from 'node:fs/promises'
import { basename, dirname, join, relative, sep } from 'node:path'
import { swallow } from '../../util/debug-log.js'
import { throwIfInterrupted } from '../../util/errors.js'
import { foldCase, isWithin } from '../../util/paths.js'

export interface Seeded {
  /** As the files under it will be named: absolute. */
  readonly path: string
  readonly isFolder: boolean
}

const SHARED = Symbol('shared')

function commonFolder(seeded: readonly Seeded[]): string {
  const folders = seeded.map(({ path, isFolder }) => (isFolder ? path : dirname(path)))
  let top = folders[0] ?? sep
  for (const folder of folders) while (!isWithin(top, folder) && dirname(top) !== top) top = dirname(top)
  return top
}

export class Namesakes {
  /** For each name, the folder of the only thing that has it. */
  readonly #places = new Map<string, string | typeof SHARED>()

  private constructor(private readonly top: string) {}

  /** Looks through the names first, so that the first of two namesakes is known for one. */
  static async among(seeded: readonly Seeded[], signal: AbortSignal): Promise<Namesakes> {
    const names = new Namesakes(commonFolder(seeded))
    const folders: string[] = []
    for (const { path, isFolder } of seeded) {
      if (isFolder) folders.push(path)
      else names.#add(dirname(path), basename(path))
      // A folder that links may name must not meet a file of its name.
      const [outermost] = relative(names.top, path).split(sep)
      if (outermost) names.#add(names.top, outermost)
    }
    for (let folder = folders.pop(); folder !== undefined; folder = folders.pop()) {
      throwIfInterrupted(signal)
      for (const entry of (await readdir(folder, { withFileTypes: true }).catch(swallow)) ?? []) {
        if (entry.isDirectory()) folders.push(join(folder, entry.name))
        if (!entry.isDirectory() || folder === names.top) names.#add(folder, entry.name)
      }
    }
    return names
  }

  /** The folder for a file's link to name, if it needs one. */
  folderOf(path: string): string | undefined {
    const folder = dirname(path)
    if (!this.#add(folder, basename(path)) || !isWithin(this.top, folder)) return undefined
    return relative(this.top, folder).split(sep).join('/') || undefined
  }

  /** Says whether another folder has that name too. */
  #add(folder: string, name: string): boolean {
    const key = foldCase(name)
    const isShared = (this.#places.get(key) ?? folder) !== folder
    this.#places.set(key, isShared ? SHARED : folder)
    return isShared
  }
}
