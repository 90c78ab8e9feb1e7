import { readdir } from 'node:fs/promises'
import { join, relative, sep } from 'node:path'
import { fileError } from '../../util/errors.js'
import { foldCase } from '../../util/paths.js'
import { entryAt } from '../holdings/files.js'

/**
 * Finds how the disk spells paths under one folder. Two paths with one spelling are one file, which inode
 * numbers cannot tell on SMB or FUSE. It reads each folder once, so it is for a moment's use.
 */
export class Spellings {
  readonly #top: string
  readonly #folders = new Map<string, { exact: Set<string>; folded: Map<string, string> }>()

  constructor(top: string) {
    this.#top = top
  }

  /** Nothing if `path` leads to no regular file. */
  async of(path: string): Promise<string | undefined> {
    if (!entryAt(path)?.isFile()) return undefined
    let spelled = this.#top
    for (const name of relative(this.#top, path).split(sep))
      spelled = join(spelled, await this.#nameIn(spelled, name))
    return spelled
  }

  async #nameIn(folder: string, name: string): Promise<string> {
    let known = this.#folders.get(folder)
    if (!known) {
      const names = await readdir(folder).catch((error: unknown) =>
        Promise.reject(fileError(error, `read ${folder}`)),
      )
      known = { exact: new Set(names), folded: new Map(names.map((each) => [foldCase(each), each])) }
      this.#folders.set(folder, known)
    }
    return known.exact.has(name) ? name : (known.folded.get(foldCase(name)) ?? name)
  }
}
