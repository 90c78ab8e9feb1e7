// One file of a byte space. It may be there already, be a part file, or not be there yet.
import type { Stats } from 'node:fs'
import { chmod } from 'node:fs/promises'
import pLimit from 'p-limit'
import { swallow } from '../../util/debug-log.js'
import { entryAt } from '../../util/disk.js'
import { FileExistsError } from '../../util/errors.js'
import type { ByteRange } from '../../util/ranges.js'
import { Donor } from './donor.js'
import { PartFile } from './part-file.js'
import { saveSmallFile } from './small-file.js'
import { hasWorkingFiles } from './working-files.js'

export interface Placed {
  readonly path: string
  /** Where it lies in the space. */
  readonly range: ByteRange
  /** Names what it is a part of, so that a later run knows its part file. */
  readonly subject: string
  readonly isChosen: boolean
  readonly isExecutable?: boolean
}

export const differs = (path: string): FileExistsError =>
  new FileExistsError(
    `${path} exists, and is not this file. --repair mends it, and --allow-overwrite replaces it`,
  )

export class SpaceFile {
  readonly size: number
  /** What had its name at the start. It is only ever read. */
  readonly existing: Stats | undefined
  /** `kept`: the existing file stands, and what arrives for it is compared with it. */
  state: 'kept' | 'working' | 'named'
  /** Jobs under way, which keep it open. */
  users = 0
  /** This run has put a new file under its name. */
  isNew = false
  #hasPart: boolean
  #part: Promise<PartFile> | undefined
  #named: Promise<Donor> | undefined
  /** An earlier run's part of something else, which has lost its name. */
  #setAside: Donor | undefined
  /** Naming and closing wait for the jobs before them, and hold up those after. */
  readonly #turns = pLimit(1)
  readonly #jobs = new Set<Promise<unknown>>()

  constructor(
    readonly placed: Placed,
    private readonly signal: AbortSignal,
  ) {
    const { path, range, isChosen } = placed
    const entry = entryAt(path)
    if (entry && !entry.isFile() && isChosen)
      throw new FileExistsError(`${path} exists, and is not a regular file`)
    this.size = range.end - range.start
    this.existing = entry?.isFile() ? entry : undefined
    this.state = this.existing ? 'kept' : 'working'
    this.#hasPart = isChosen && hasWorkingFiles(path)
  }

  get hasPart(): boolean {
    return this.#hasPart
  }

  /** It has bytes from before this run, other than those of its own part file. */
  async hasOld(): Promise<boolean> {
    if (this.#hasPart && !this.existing) await this.#run(() => this.#openPart())
    return (this.existing ?? this.#setAside) !== undefined
  }

  /** What is not there reads as zeros. `old`: the file from before this run comes first. */
  read(position: number, into: Uint8Array, old = false): Promise<void> {
    return this.#run(async () => {
      if (old && this.#setAside && !this.existing) return this.#setAside.read(position, into)
      if (this.state !== 'working' || (old && this.existing))
        return (await this.#openNamed()).read(position, into)
      if (this.#hasPart) return (await this.#openPart()).read(position, into)
      into.fill(0)
    })
  }

  /** Takes verified bytes. */
  write(position: number, bytes: Uint8Array): Promise<void> {
    return this.#run(async () => {
      if (this.state === 'working') return (await this.#openPart()).stage(position, bytes)
      const theirs = Buffer.allocUnsafe(bytes.length)
      await (await this.#openNamed()).read(position, theirs)
      if (!theirs.equals(bytes)) throw differs(this.placed.path)
    })
  }

  /** For all of its verified bytes at once, if it has no part file. */
  save(bytes: Uint8Array): Promise<void> {
    return this.#alone(async () => {
      await saveSmallFile(this.placed.path, bytes, this.existing)
      await this.#isNamed()
    })
  }

  /** All of it has been verified. `lastCheck` gets the path of its bytes, and refuses them by throwing. */
  name(lastCheck: (path: string) => Promise<void>): Promise<void> {
    return this.#alone(async () => {
      if (this.state === 'working') {
        const part = await this.#openPart()
        await part.requireIntact(this.size)
        await part.truncate(this.size)
        await lastCheck(part.paths.data)
        await part.commit(this.size)
        return this.#isNamed()
      }
      await lastCheck(this.placed.path)
      if (this.#hasPart) await PartFile.tidy(this.placed.path)
      this.state = 'named'
    })
  }

  /** It opens again when it is next used. */
  rest(): Promise<void> {
    return this.#alone(() => this.#closeFiles())
  }

  async close(): Promise<void> {
    await this.rest()
    await this.#setAside?.close()
    this.#setAside = undefined
  }

  async #isNamed(): Promise<void> {
    const { path, isExecutable } = this.placed
    this.state = 'named'
    this.isNew = true
    this.#hasPart = false
    await this.#closeFiles()
    const mode = isExecutable ? entryAt(path)?.mode : undefined
    // Whoever may read it may run it.
    if (mode !== undefined) await chmod(path, (mode & 0o777) | ((mode & 0o444) >> 2)).catch(swallow)
  }

  async #closeFiles(): Promise<void> {
    const opened = [this.#part, this.#named]
    this.#part = this.#named = undefined
    for (const file of opened) await (await file?.catch(swallow))?.close()
  }

  #openNamed(): Promise<Donor> {
    this.#named ??= Donor.open(this.placed.path)
    return this.#named
  }

  #openPart(): Promise<PartFile> {
    this.#part ??= this.#claim()
    return this.#part
  }

  async #claim(): Promise<PartFile> {
    const part = await PartFile.claim(this.placed.path, { replaced: this.existing, signal: this.signal })
    try {
      this.#setAside = (await part.begin(this.placed.subject)) ?? this.#setAside
    } catch (error) {
      await part.close()
      throw error
    }
    this.#hasPart = true
    return part
  }

  async #run<T>(job: () => Promise<T>): Promise<T> {
    const { running } = await this.#turns(() => {
      const started = job()
      const settled: Promise<unknown> = started.catch(swallow).then(() => this.#jobs.delete(settled))
      this.#jobs.add(settled)
      return { running: started }
    })
    return running
  }

  #alone(job: () => Promise<void>): Promise<void> {
    return this.#turns(async () => {
      await Promise.all(this.#jobs)
      await job()
    })
  }
}
