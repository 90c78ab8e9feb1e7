// The session file: a download list of what is unfinished, which `-i` reads, and aria2 too.
import { realpath, stat, writeFile } from 'node:fs/promises'
import { sep } from 'node:path'
import { gzipSync } from 'node:zlib'
import { cleanPasted } from '../../link/text.js'
import { placeUnderDir, withoutVariables } from '../../options/paths.js'
import { optionsOf, type Options } from '../../options/texts.js'
import type { Settings } from '../../options/table.js'
import { swallow } from '../../util/debug-log.js'
import { replaceFile } from '../../util/disk.js'
import { fileError, messageOf } from '../../util/errors.js'

/** It may hold credentials. */
const PRIVATE_FILE = 0o600

export interface Unfinished {
  readonly uris: readonly string[]
  readonly options: Options
}

/** What an RPC caller gave must read back as that one value: a line end in it would start another option. */
const inOneLine = (text: string): string => text.replace(/(?!\t)\p{Cc}/gu, '')

/** A list's reader fills in variables and trims spaces, and must still arrive at the same file. */
function placeOf({ dir, out }: Options): Options {
  if (!dir && !out) return {}
  const place = placeUnderDir(dir || undefined, out)
  return {
    dir: withoutVariables(place.dir).replace(/\s$/, `$&${sep}`),
    out: place.out?.replace(/^[~$\s]/, './$&') ?? '',
  }
}

export function sessionText(downloads: Iterable<Unfinished>, standing: Options): string {
  const lines: string[] = []
  for (const { uris, options } of downloads) {
    const addresses = uris.map((uri) => inOneLine(cleanPasted(uri).replaceAll('\t', '%09')))
    if (addresses.length === 0) continue
    lines.push(`${addresses.join('\t')}\n`)
    for (const [name, text] of Object.entries({ ...options, ...placeOf(options) })) {
      if (text === '' || (name !== 'dir' && text === standing[name])) continue
      for (const value of text.split('\n')) lines.push(` ${name}=${inOneLine(value)}\n`)
    }
  }
  return lines.join('')
}

export class Session {
  readonly #standing: Options
  #timer: NodeJS.Timeout | undefined
  #last: Promise<void> = Promise.resolve()
  #written: string | undefined

  constructor(
    private readonly path: string,
    standing: Settings,
    private readonly unfinished: () => Iterable<Unfinished>,
  ) {
    this.#standing = optionsOf(standing, 'session')
  }

  saveEvery(seconds: number | undefined, onFailure: (message: string) => void): void {
    if (!seconds) return
    this.#timer = setInterval(
      () => void this.save().catch((error) => onFailure(messageOf(error))),
      seconds * 1000,
    )
  }

  /** Saves happen one after another. */
  save(): Promise<void> {
    this.#last = this.#last.catch(swallow).then(() => this.#write())
    return this.#last
  }

  close(): Promise<void> {
    clearInterval(this.#timer)
    return this.save()
  }

  async #write(): Promise<void> {
    const text = sessionText(this.unfinished(), this.#standing)
    const stats = await stat(this.path).catch(swallow)
    if (stats && text === this.#written) return
    const contents = this.path.endsWith('.gz') ? gzipSync(text) : text
    try {
      // A device such as /dev/null stays one, and so does a symbolic link.
      if (stats && !stats.isFile()) await writeFile(this.path, contents)
      else await replaceFile(stats ? await realpath(this.path) : this.path, contents, PRIVATE_FILE)
    } catch (error) {
      throw fileError(error, `write the session file ${this.path}`)
    }
    this.#written = text
  }
}
