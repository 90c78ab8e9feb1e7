// Judges what lies in a copy already: what is right, what an earlier run put there, and what is the user's.
import { lstatSync, readdirSync, readlinkSync, rmSync, type Stats } from 'node:fs'
import { join } from 'node:path'
import type { CopyRecord } from '../../store/output/copy/record.js'
import { stampOf } from '../../store/output/set-record.js'
import { entryAt } from '../../util/disk.js'
import { FileExistsError, fileError } from '../../util/errors.js'
import { digestAt } from './local.js'
import type { FolderEntry, Hashing } from './records.js'
import { areStrangers, type Aside } from './senders.js'

const FILE_CONTENT = /^file (\d+) (\S+) (\d+) /

export interface EarlierOptions {
  readonly overwrite: boolean
  /** Those of the link that is being fetched. */
  readonly senders: readonly string[]
  readonly aside: Aside
  readonly signal: AbortSignal
}

export class Earlier {
  constructor(
    private readonly root: string,
    private readonly record: CopyRecord,
    private readonly hashing: Hashing,
    private readonly options: EarlierOptions,
  ) {}

  /** Equal for entries that differ only in name and attributes. */
  contentOf(entry: FolderEntry): string {
    if (entry.kind !== 'file') return entry.kind === 'link' ? `link ${entry.target}` : 'folder'
    return fileContent(entry.size, this.hashing, entry.digest)
  }

  /** The path of a file that had this content when it was last seen. */
  pathWith(content: string): string | undefined {
    const name = this.record.holding(content)?.name
    return name === undefined ? undefined : join(this.root, name)
  }

  /** Records what is under `name` now. */
  remember(name: string, content: string, isMade: boolean): void {
    const stats = entryAt(join(this.root, name))
    const { senders } = this.options
    if (stats)
      this.record.add({ name, content, isMade, senders, stamp: stats.isFile() ? stampOf(stats) : '' })
  }

  /** The same, for an entry that was found to be right. */
  confirm(name: string, content: string, stats: Stats | undefined): void {
    const known = this.record.named(name)
    const isKnown = known?.content === content
    if (!isKnown || !stats || (stats.isFile() && known.stamp !== stampOf(stats)))
      this.remember(name, content, isKnown && known.isMade)
  }

  wasMade(name: string): boolean {
    return this.record.named(name)?.isMade ?? false
  }

  /**
   * What to do about the thing under an entry's name: nothing, or put the entry in its place. A thing of another kind
   * is removed here. Throws if it is the user's.
   */
  async judge(name: string, entry: FolderEntry, stats: Stats): Promise<'right' | 'replace' | 'gone'> {
    const path = join(this.root, name)
    const kind = stats.isFile()
      ? 'file'
      : stats.isDirectory()
        ? 'folder'
        : stats.isSymbolicLink()
          ? 'link'
          : 'other'
    const known = this.record.named(name)
    const isStrangers = areStrangers(known?.senders ?? [], this.options.senders)
    try {
      if (kind === entry.kind && (await this.#is(name, stats, this.contentOf(entry)))) return 'right'
      const mayGo = this.options.overwrite && kind !== 'folder'
      if (mayGo || (await this.#isUnedited(name, stats, kind !== entry.kind || isStrangers))) {
        if (isStrangers && !mayGo && kind !== 'link') this.options.aside.put(path, name, kind === entry.kind)
        if (kind === entry.kind) return 'replace'
        rmSync(path, { recursive: true, force: true })
        return 'gone'
      }
    } catch (error) {
      throw fileError(error, `read ${path}`)
    }
    const why =
      known && (known.isMade || !isStrangers) ? 'has been edited here' : 'exists, and is something else'
    const advice =
      kind === 'folder' ? ': move it away, with what you have put in it' : ' (--allow-overwrite replaces it)'
    throw new FileExistsError(`${path} ${why}, and is left as it is${advice}`)
  }

  async #is(name: string, stats: Stats, content: string): Promise<boolean> {
    const path = join(this.root, name)
    if (stats.isDirectory()) return content === 'folder'
    if (stats.isSymbolicLink()) return content === `link ${readlinkSync(path)}`
    const [, size, scheme, leafSize] = FILE_CONTENT.exec(content) ?? []
    if (!stats.isFile() || Number(size) !== stats.size) return false
    const known = this.record.named(name)
    const isComparable = known?.content.startsWith(`file ${size} ${scheme} ${leafSize} `)
    if (known?.stamp === stampOf(stats) && isComparable) return known.content === content
    const hashing = { scheme, leafSize: Number(leafSize) || undefined } as Hashing
    return (
      content ===
      fileContent(stats.size, hashing, await digestAt(path, stats.size, hashing, this.options.signal))
    )
  }

  /** Whether it is as an earlier run left it, with all that it holds. */
  async #isUnedited(name: string, stats: Stats, mustBeMade: boolean): Promise<boolean> {
    const known = this.record.named(name)
    if (!known || (mustBeMade && !known.isMade) || !(await this.#is(name, stats, known.content))) return false
    for (const part of stats.isDirectory() ? readdirSync(join(this.root, name)) : []) {
      const inner = `${name}/${part}`
      if (!(await this.#isUnedited(inner, lstatSync(join(this.root, inner)), true))) return false
    }
    return true
  }
}

const fileContent = (size: number, { scheme, leafSize = 0 }: Hashing, digest: string | undefined): string =>
  `file ${size} ${scheme} ${leafSize} ${digest}`
