// Makes a folder's entries in a copy of it, as they come from its listing. Only a window of them is in memory.
import { join } from 'node:path'
import type { Selection } from '../../link/selection.js'
import { setTime } from '../../store/output/copy/attributes.js'
import { Notifier } from '../../util/async.js'
import { entryAt } from '../../util/disk.js'
import { ExitCode, messageOf, RootgetError, throwIfInterrupted } from '../../util/errors.js'
import { countText } from '../../util/format.js'
import { printable } from '../../util/text.js'
import { MiB } from '../../util/units.js'
import { FilePlacer, type FileParts } from './files.js'
import { SMALL_FILE_BYTES, type FileEntry, type FolderEntry } from './records.js'
import type { Found } from './remote.js'
import { isOutage, NoSourceError } from './supply.js'

const WINDOW_FILES = 1024
const WINDOW_BYTES = 16 * MiB

export interface CopyParts extends FileParts {
  readonly selection: Selection
  readonly signal: AbortSignal
  /** Ends the whole download. */
  fail(error: unknown): void
  onNote(text: string): void
  /** A file is in its place. */
  onFile(found: Found<FileEntry>): void
}

/** After these, the other entries would only fail too. */
const endsAll = (error: unknown): boolean =>
  !(error instanceof RootgetError) ||
  error instanceof NoSourceError ||
  isOutage(error) ||
  error.exitCode === ExitCode.diskFull

export class FolderCopy {
  /** Of the chosen files that have been listed so far, and of those that are in place. */
  readonly listed = { files: 0, bytes: 0 }
  readonly placed = { files: 0, bytes: 0 }
  /** Of the files in place, those that were right already. */
  skippedFiles = 0
  hasChanged = false
  readonly #files: FilePlacer
  readonly #window = { files: 0, bytes: 0 }
  readonly #freed = new Notifier()
  readonly #links: Found<FolderEntry & { kind: 'link' }>[] = []
  readonly #folderTimes = new Map<string, number>()
  /** Folders that could not be made. What they hold is not named again. */
  readonly #lost = new Set<string>()
  #failures: { count: number; exitCode: number } | undefined

  constructor(private readonly parts: CopyParts) {
    this.#files = new FilePlacer(parts)
  }

  async run(): Promise<void> {
    const { remote, head, selection, signal, writer } = this.parts
    const window = this.#window
    try {
      for await (const found of remote.entries(head, selection)) {
        if (window.files >= WINDOW_FILES || window.bytes >= WINDOW_BYTES)
          await this.#freed.until(() => this.#hasRoom)
        throwIfInterrupted(signal)
        const { name, entry } = found
        if (this.#lost.has(name.slice(0, Math.max(0, name.lastIndexOf('/'))))) this.#lost.add(name)
        else if (entry.kind === 'file') void this.#file({ ...found, entry })
        else if (entry.kind === 'link') this.#links.push({ ...found, entry })
        else
          await this.#folder(found).catch((error: unknown) => {
            this.#lost.add(name)
            this.#onFailure(error)
          })
      }
    } catch (error) {
      this.parts.fail(error)
    }
    await this.#freed.until(() => window.files === 0)
    throwIfInterrupted(signal)
    for (const link of this.#links) await this.#link(link).catch((error: unknown) => this.#onFailure(error))
    // Last, since each new entry changes the time of its folder.
    for (const [name, mtimeMs] of this.#folderTimes) setTime(join(writer.root, name), mtimeMs)
    selection.requireAllUsed()
    if (!this.#failures) return
    const { count, exitCode } = this.#failures
    throw new RootgetError(`${writer.root} is complete but for ${countText(count, 'name')}`, exitCode)
  }

  /** Enough for a whole batch. */
  get #hasRoom(): boolean {
    return this.#window.files <= 0.75 * WINDOW_FILES && this.#window.bytes <= 0.75 * WINDOW_BYTES
  }

  async #file(found: Found<FileEntry>): Promise<void> {
    const { size } = found.entry
    const held = size <= SMALL_FILE_BYTES ? size : 0
    this.listed.files++
    this.listed.bytes += size
    this.#window.files++
    this.#window.bytes += held
    try {
      if (await this.#files.place(found)) this.hasChanged = true
      else this.skippedFiles++
      this.placed.files++
      this.placed.bytes += size
      this.parts.onFile(found)
    } catch (error) {
      this.#onFailure(error)
    }
    this.#window.files--
    this.#window.bytes -= held
    if (this.#hasRoom) this.#freed.notify()
  }

  /** One that is not chosen itself is made only if something in it is. */
  async #folder({ name, entry }: Found): Promise<void> {
    const { writer, earlier, selection } = this.parts
    if (!selection.has(`${name}/`)) return
    const stats = entryAt(await writer.prepare(name))
    if (stats && (await earlier.judge(name, entry, stats)) === 'right') earlier.confirm(name, 'folder', stats)
    else this.hasChanged = true
    await writer.makeFolder(name)
    this.#folderTimes.set(name, entry.mtimeMs)
  }

  async #link({ name, entry }: Found<FolderEntry & { kind: 'link' }>): Promise<void> {
    const { writer, earlier } = this.parts
    const path = await writer.prepare(name)
    const stats = entryAt(path)
    const verdict = stats && (await earlier.judge(name, entry, stats))
    const isMade = verdict !== 'replace' || earlier.wasMade(name)
    if (await writer.makeLink(name, entry.target, verdict === 'replace')) {
      earlier.remember(name, earlier.contentOf(entry), isMade)
      this.hasChanged = true
    } else earlier.confirm(name, earlier.contentOf(entry), stats)
    setTime(path, entry.mtimeMs)
  }

  #onFailure(error: unknown): void {
    if (this.parts.signal.aborted) return
    if (endsAll(error)) return this.parts.fail(error)
    const { count = 0, exitCode = (error as RootgetError).exitCode } = this.#failures ?? {}
    this.#failures = { count: count + 1, exitCode }
    this.parts.onNote(printable(messageOf(error)))
  }
}
