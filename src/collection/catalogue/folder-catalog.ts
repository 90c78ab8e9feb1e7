import { join } from 'node:path'
import { pathFault } from '../../store/output/copy/rules.js'
import { log } from '../../util/debug-log.js'
import { isSameListing, type Listed } from '../holdings/entries.js'
import { OwnTree, type TreeIdentity, WRITE_BATCH } from '../holdings/own-tree.js'
import type { IndexState } from '../holdings/state.js'

/** What a folder's catalogue lists, by path. An entry stays, across restarts too, until it is replaced or taken out. */
export class FolderCatalog {
  readonly tree: OwnTree
  readonly #folder: string
  readonly #onNote: (text: string) => void
  readonly #entries = new Map<string, Listed>()
  /** Taken out or replaced since the last signing, and still in the tree. */
  #leaving: Listed[] = []
  #changes = 0

  constructor(state: IndexState, identity: TreeIdentity, folder: string, onNote: (text: string) => void) {
    this.tree = new OwnTree(state, identity, [], onNote)
    this.#folder = folder
    this.#onNote = onNote
  }

  get(path: string): Listed | undefined {
    return this.#entries.get(path)
  }

  set(path: string, entry: Listed | undefined): void {
    const old = this.#entries.get(path)
    if (isSameListing(old, entry)) return
    const fault = entry && pathFault(entry.name)
    if (fault) return this.#onNote(`left ${path} out of the catalogue: ${fault}`)
    if (old) this.#leaving.push(old)
    if (entry) this.#entries.set(path, entry)
    else this.#entries.delete(path)
    this.tree.change(undefined, entry)
    this.#changes++
  }

  /**
   * Adds what the last run listed and this one has not served, and returns those paths. Call it once, after the
   * first files are set. `recorded` stands in for a stored catalogue that is lost.
   */
  async recall(recorded: readonly Listed[]): Promise<string[]> {
    const recalled: string[] = []
    for (const entry of (await this.tree.storedExtras()) ?? recorded) {
      const path = join(this.#folder, entry.name)
      const current = this.#entries.get(path)
      if (current?.urn === entry.urn || pathFault(entry.name)) continue
      this.tree.change(undefined, entry)
      if (current) this.#leaving.push(entry)
      else {
        this.#entries.set(path, entry)
        recalled.push(path)
      }
    }
    return recalled
  }

  async sign(): Promise<void> {
    // A large change takes several roots. With what comes signed before what goes, none lacks a name that stays.
    if (this.#changes + this.#leaving.length > WRITE_BATCH) await this.tree.commit()
    for (const entry of this.#leaving) this.tree.change(entry, undefined)
    const changes = this.#changes + this.#leaving.length
    this.#leaving = []
    this.#changes = 0
    await this.tree.commit()
    if (changes === 0) return
    const { sequence } = this.tree.snapshot?.signed ?? {}
    log('info', 'catalogue', () => `${this.#folder}: root ${sequence} lists ${this.#entries.size} names`)
  }
}
