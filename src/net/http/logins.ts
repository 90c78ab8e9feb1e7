// What a node keeps to get into servers: its cookies, the way to .netrc, and how each origin has asked.
import { randomBytes } from 'node:crypto'
import { accessSync, constants, existsSync, statSync } from 'node:fs'
import { realpath, rename, rm, writeFile } from 'node:fs/promises'
import { dirname, resolve } from 'node:path'
import { fileError, RootgetError, UsageError } from '../../util/errors.js'
import { readShortFile } from '../../util/text-file.js'
import { printable } from '../../util/text.js'
import { netrcLogin, type Login } from '../netrc.js'
import { SourceFault } from '../source.js'
import type { Challenge } from './challenge.js'
import { formatCookieFile, parseCookieFile, type SavedCookie } from './cookie-file.js'
import type { Jar } from './cookie-jar.js'

const MAX_CHALLENGES = 1024

export interface LoginOptions {
  /** A cookies.txt, in Netscape's format, to start with. */
  loadCookiesFrom?: string
  /** Where `close` writes the cookies, in the same format. */
  saveCookiesTo?: string
  /** In place of `~/.netrc`. */
  netrcFile?: string
}

export const newJar = async (saved?: readonly SavedCookie[]): Promise<Jar> =>
  new (await import('./cookie-jar.js')).Jar(saved)

function loadCookies({ loadCookiesFrom: path, saveCookiesTo }: LoginOptions): SavedCookie[] {
  // A file that one run leaves for the next is not there the first time.
  if (!path || (resolve(path) === resolve(saveCookiesTo ?? '') && !existsSync(path))) return []
  const what = `the cookie file ${printable(path)}`
  return parseCookieFile(readShortFile(path, what), what)
}

function requireWritable(path: string): void {
  const action = `save cookies to ${printable(path)}`
  if (existsSync(path) && statSync(path).isDirectory())
    throw new UsageError(`cannot ${action}: it is a folder`)
  try {
    accessSync(existsSync(path) ? path : dirname(path), constants.W_OK)
  } catch (cause) {
    throw new UsageError(fileError(cause, action).message, { cause })
  }
}

/** Whole or not at all, and for the owner's eyes only. A link is followed, and a device is written to. */
async function writePrivately(path: string, text: string): Promise<void> {
  const exists = existsSync(path)
  if (exists && !statSync(path).isFile()) return writeFile(path, text)
  const real = exists ? await realpath(path) : path
  const draft = `${real}.${randomBytes(6).toString('hex')}.tmp`
  try {
    await writeFile(draft, text, { mode: 0o600, flag: 'wx', flush: true })
    await rename(draft, real)
  } finally {
    await rm(draft, { force: true })
  }
}

export class Logins {
  readonly #options: LoginOptions
  readonly #loaded: SavedCookie[]
  readonly #challenges = new Map<string, Challenge>()
  #jar: Promise<Jar> | undefined

  /** Throws a UsageError for a cookie file that cannot be used. */
  constructor(options: LoginOptions) {
    this.#options = options
    this.#loaded = loadCookies(options)
    if (options.saveCookiesTo) requireWritable(options.saveCookiesTo)
  }

  get hasCookies(): boolean {
    return this.#jar !== undefined || this.#loaded.length > 0
  }

  jar(): Promise<Jar> {
    this.#jar ??= newJar(this.#loaded)
    return this.#jar
  }

  /** How the origin last asked, so that later requests need not be refused first. */
  challengeOf({ origin }: URL): Challenge | undefined {
    return this.#challenges.get(origin)
  }

  remember({ origin }: URL, challenge: Challenge): void {
    if (this.#challenges.size >= MAX_CHALLENGES) this.#challenges.clear()
    this.#challenges.set(origin, challenge)
  }

  async fromNetrc(
    { hostname }: URL,
    options: { user?: string; namedOnly: boolean },
  ): Promise<Login | undefined> {
    try {
      return await netrcLogin(hostname, { ...options, netrcPath: this.#options.netrcFile })
    } catch (error) {
      if (!(error instanceof RootgetError)) throw error
      throw new SourceFault('refused', `it asks for a login: ${error.message}`, { exitCode: error.exitCode })
    }
  }

  async saveCookies(): Promise<void> {
    const path = this.#options.saveCookiesTo
    if (!path) return
    const cookies = this.hasCookies ? (await this.jar()).saved() : []
    await writePrivately(path, formatCookieFile(cookies)).catch((error: unknown) => {
      throw fileError(error, `save cookies to ${printable(path)}`)
    })
  }
}
