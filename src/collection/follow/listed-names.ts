import type { Listing } from '../catalogue/copy.js'
import type { Choice } from '../choice.js'
import type { Listed } from '../holdings/entries.js'

/** The chosen entries of a catalogue, by name. While a file changes, two contents may have one name: the later stands. */
export class ListedNames {
  readonly #choice: Choice
  readonly #standing = new Map<string, Listed>()
  readonly #earlier = new Map<string, Listed[]>()
  #files = 0

  constructor(choice: Choice) {
    this.#choice = choice
  }

  /** Folders and links do not count. */
  get files(): number {
    return this.#files
  }

  get hasRivals(): boolean {
    return this.#earlier.size > 0
  }

  get(name: string): Listed | undefined {
    return this.#standing.get(name)
  }

  names(): IterableIterator<string> {
    return this.#standing.keys()
  }

  update({ removed, added }: Listing): void {
    for (const { name, urn } of removed)
      this.#set(
        name,
        this.#all(name).filter((entry) => entry.urn !== urn),
      )
    for (const entry of added) {
      if (this.#choice.has(entry.name, entry.kind === 'folder'))
        this.#set(entry.name, [...this.#all(entry.name), entry])
    }
  }

  clear(): void {
    this.#standing.clear()
    this.#earlier.clear()
    this.#files = 0
  }

  #all(name: string): Listed[] {
    return [this.#earlier.get(name) ?? [], this.#standing.get(name) ?? []].flat()
  }

  #set(name: string, entries: Listed[]): void {
    const [old, last] = [this.#standing.get(name), entries.pop()]
    this.#files += Number(last !== undefined && !last.kind) - Number(old !== undefined && !old.kind)
    if (last) this.#standing.set(name, last)
    else this.#standing.delete(name)
    if (entries.length > 0) this.#earlier.set(name, entries)
    else this.#earlier.delete(name)
  }
}
