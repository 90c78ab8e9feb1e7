// `--save-session`: what a `get` leaves unfinished, as a list that `-i` reads.
import { statSync } from 'node:fs'
import { resolve } from 'node:path'
import type { Entry } from '../../download/file-set.js'
import { optionsOf } from '../../options/texts.js'
import { replaceFile } from '../../util/disk.js'
import { fileError } from '../../util/errors.js'
import type { Flags } from '../common.js'
import type { Request } from './requests.js'

/** Headers and passwords are among the options. */
const PRIVATE = 0o600

/** The list is an earlier run's session, which had nothing left. */
export function isFinishedSession({ inputFile, saveSession }: Flags): boolean {
  if (!inputFile || !saveSession || resolve(inputFile) !== resolve(saveSession)) return false
  return statSync(inputFile, { throwIfNoEntry: false })?.size === 0
}

function textOf({ inputs, flags }: Request): string {
  const options = Object.entries(optionsOf(flags, 'list')).flatMap(([name, values]) =>
    values.split('\n').map((value) => ` ${name}=${value}\n`),
  )
  return `${inputs.map((input) => input.replace(/[\t\r\n]/g, '')).join('\t')}\n${options.join('')}`
}

export class SessionFile {
  /** For each request that has begun, how many of its files are not saved. */
  readonly #unsaved = new Map<Request, number>()

  constructor(private readonly path: string) {}

  /** `entry`, with its outcome noted. */
  watch(entry: Entry, request: Request): Entry {
    this.#count(request, 1)
    return {
      targets: (lists) => entry.targets(lists),
      start: (target) => entry.start(target),
      failed: (error) => entry.failed(error),
      ended: () => entry.ended?.(),
      expand: async (targets) => {
        const entries = ((await entry.expand?.(targets)) ?? []).map((each) => this.watch(each, request))
        this.#count(request, -1)
        return entries
      },
      done: async (result) => {
        await entry.done(result)
        this.#count(request, -1)
      },
    }
  }

  /** `rest` are the requests that never began. */
  async save(rest: Iterable<Request>): Promise<void> {
    const text = [this.#unsaved.keys(), rest].flatMap((requests) => Array.from(requests, textOf)).join('')
    await replaceFile(this.path, text, PRIVATE).catch((error: unknown) =>
      Promise.reject(fileError(error, `write the session ${this.path}`)),
    )
  }

  #count(request: Request, change: number): void {
    const count = (this.#unsaved.get(request) ?? 0) + change
    if (count > 0) this.#unsaved.set(request, count)
    else this.#unsaved.delete(request)
  }
}
