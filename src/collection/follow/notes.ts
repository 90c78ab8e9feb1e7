// What a follower keeps about one folder, beside the holdings: small files of JSON in the state folder.
import { hash } from 'node:crypto'
import { join } from 'node:path'
import { log, swallow } from '../../util/debug-log.js'
import { disk, readIfPresent, replaceFile } from '../../util/disk.js'
import { fileError, FormatError } from '../../util/errors.js'

const VERSION = 1

export interface NotePlace {
  readonly stateFolder: string
  readonly catalog: string
  /** Absolute, without symbolic links. */
  readonly dir: string
}

/** One that is lost or damaged reads as none, which only ever makes the follower more careful. */
export class NoteFile<T extends object> {
  readonly #path: string

  constructor({ stateFolder, catalog, dir }: NotePlace, kind: 'made' | 'settled') {
    const name = `copy-${catalog.slice(0, 16)}-${hash('sha256', dir).slice(0, 16)}.${kind}`
    this.#path = join(stateFolder, 'roots', name)
  }

  async read(): Promise<T | undefined> {
    const text = (await readIfPresent(this.#path))?.toString()
    if (text === undefined) return undefined
    const [head = '', body = ''] = text.split('\n')
    const [, version, checksum] = /^rootget-followed (\d+) (\w+)$/.exec(head) ?? []
    if (Number(version) > VERSION) throw new FormatError(`${this.#path} was written by a newer rootget`)
    if (checksum === hash('sha256', body)) return JSON.parse(body) as T
    log('warn', 'follow', () => `${this.#path} is damaged`)
    return undefined
  }

  async write(value: T): Promise<void> {
    const body = JSON.stringify(value)
    const text = `rootget-followed ${VERSION} ${hash('sha256', body)}\n${body}\n`
    await replaceFile(this.#path, text, 0o600).catch((error: unknown) => {
      throw fileError(error, `write ${this.#path}`)
    })
  }

  async remove(): Promise<void> {
    await disk.remove(this.#path).catch(swallow)
  }
}
