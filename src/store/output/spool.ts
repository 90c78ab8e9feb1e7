import { randomUUID } from 'node:crypto'
import { join } from 'node:path'
import { swallow } from '../../util/debug-log.js'
import { disk, readFully, writeFully, type DiskFile } from '../../util/disk.js'
import { fileError } from '../../util/errors.js'

/** A nameless file for bytes that are too many to buffer and not yet verified. */
export class Spool {
  readonly #folder: string
  #file: Promise<DiskFile> | undefined

  constructor(folder: string) {
    this.#folder = folder
  }

  write(bytes: Uint8Array, position: number): Promise<void> {
    return this.#use((file) => writeFully(file, bytes, position))
  }

  read(into: Uint8Array, position: number): Promise<void> {
    return this.#use(async (file) => void into.fill(0, await readFully(file, into, position)))
  }

  async close(): Promise<void> {
    await this.#file?.then((file) => file.close()).catch(swallow)
  }

  async #use(action: (file: DiskFile) => Promise<void>): Promise<void> {
    try {
      await action(await (this.#file ??= this.#open()))
    } catch (error) {
      throw fileError(error, `write a temporary file in ${this.#folder}`)
    }
  }

  async #open(): Promise<DiskFile> {
    const path = join(this.#folder, `.rootget-${randomUUID()}`)
    const file = await disk.open(path, 'wx+', 0o600)
    await disk.remove(path).catch(swallow)
    return file
  }
}
