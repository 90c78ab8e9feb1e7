import { rmdir } from 'node:fs/promises'
import { dirname } from 'node:path'
import { swallow } from '../../util/debug-log.js'
import { disk } from '../../util/disk.js'
import { entryAt } from '../holdings/files.js'

/** The folders that `follow` made inside its own. Only these may go when they are empty: the others are the user's. */
export class MadeFolders {
  readonly #top: string
  readonly #made = new Set<string>()

  constructor(top: string) {
    this.#top = top
  }

  has(folder: string): boolean {
    return this.#made.has(folder)
  }

  /** How many of the folders that lead to `file` are the user's. */
  foundAbove(file: string): number {
    return this.#above(file).findLastIndex((folder) => !this.#made.has(folder)) + 1
  }

  /** Takes in what `foundAbove` said of a file in an earlier run. */
  recall(file: string, found: number): void {
    for (const folder of this.#above(file).slice(found)) this.#made.add(folder)
  }

  async makeAbove(file: string): Promise<void> {
    for (const folder of this.#above(file)) {
      if (!this.#made.has(folder) && !(await entryAt(folder))) this.#made.add(folder)
    }
    await disk.makeFolder(dirname(file))
  }

  async removeEmptyAbove(file: string): Promise<void> {
    for (const folder of this.#above(file).reverse()) {
      if (!this.#made.has(folder) || !(await rmdir(folder).then(() => true, swallow))) return
      this.#made.delete(folder)
    }
  }

  /** The outermost first. */
  #above(file: string): string[] {
    const folders: string[] = []
    for (let folder = dirname(file); folder.length > this.#top.length; folder = dirname(folder))
      folders.unshift(folder)
    return folders
  }
}
