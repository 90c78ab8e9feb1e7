import { rmdir } from 'node:fs/promises'
import { join } from 'node:path'
import { swallow } from '../../util/debug-log.js'
import { NoteFile, type NotePlace } from './notes.js'

/** A symbolic link that `follow` made, or found as the catalogue lists it. */
export interface KnownLink {
  readonly target: string
  /** If not, it was the user's own, and is never deleted. */
  readonly isMade: boolean
}

interface Stored {
  readonly folders: readonly string[]
  readonly links: readonly (readonly [string, KnownLink])[]
}

/** The names of the folders that lead to `name`, the outermost first. */
export function foldersAbove(name: string): string[] {
  const folders: string[] = []
  for (let end = name.indexOf('/'); end >= 0; end = name.indexOf('/', end + 1))
    folders.push(name.slice(0, end))
  return folders
}

/** The folders and links that `follow` made inside its own folder, by name. The others are the user's, and stay. */
export class Made {
  readonly #top: string
  readonly #file: NoteFile<Stored>
  readonly #folders: Set<string>
  readonly #links: Map<string, KnownLink>
  #isSaved = true

  private constructor(top: string, file: NoteFile<Stored>, stored: Stored | undefined) {
    this.#top = top
    this.#file = file
    this.#folders = new Set(stored?.folders)
    this.#links = new Map(stored?.links)
  }

  static async read(place: NotePlace): Promise<Made> {
    const file = new NoteFile<Stored>(place, 'made')
    return new Made(place.dir, file, await file.read())
  }

  get folders(): ReadonlySet<string> {
    return this.#folders
  }

  get links(): ReadonlyMap<string, KnownLink> {
    return this.#links
  }

  addFolder(name: string): void {
    if (!this.#folders.has(name)) this.#isSaved = false
    this.#folders.add(name)
  }

  setLink(name: string, link: KnownLink | undefined): void {
    if (JSON.stringify(this.#links.get(name)) !== JSON.stringify(link)) this.#isSaved = false
    if (link) this.#links.set(name, link)
    else this.#links.delete(name)
  }

  /** How many of the folders that lead to a file are the user's. */
  foundAbove(name: string): number {
    return foldersAbove(name).findLastIndex((folder) => !this.#folders.has(folder)) + 1
  }

  /** Takes in what `foundAbove` said of a file in an earlier run. */
  recall(name: string, found: number): void {
    for (const folder of foldersAbove(name).slice(found)) this.addFolder(folder)
  }

  forgetFolder(name: string): void {
    if (this.#folders.delete(name)) this.#isSaved = false
  }

  /** Says whether it was one of ours, and empty. No link may lead to it. */
  async removeFolder(name: string): Promise<boolean> {
    if (!this.#folders.has(name) || !(await rmdir(join(this.#top, name)).then(() => true, swallow)))
      return false
    this.forgetFolder(name)
    return true
  }

  async save(): Promise<void> {
    if (!this.#isSaved) await this.#file.write({ folders: [...this.#folders], links: [...this.#links] })
    this.#isSaved = true
  }
}
