// The two kinds of place that a folder's pages and small files come from.
import type { Client } from '../../client.js'
import type { DownloadOptions } from '../../download/types.js'
import type { Mirror } from '../../link/target.js'
import { accessOver } from '../../net/access.js'
import { SourceFault } from '../../net/source.js'
import { ExitCode, RootgetError } from '../../util/errors.js'
import { Pacer, type Flow } from '../../util/rate.js'
import { redactUrl } from '../../util/text.js'
import { isFtp } from '../../util/url.js'
import { MAX_PAGE_BYTES } from './pages.js'
import { hashOfHead, LISTING_FOLDER } from './records.js'

const MIRROR_REQUESTS = 8
const REQUEST_MS = 120_000

/** A page or a small file. */
export interface Item {
  /** For a peer. */
  readonly key: Uint8Array
  /** For a mirror, under the folder. */
  readonly path: string
  /** Of a file. */
  readonly size?: number
}

export interface Supplier {
  readonly label: string
  readonly kind: 'mirror' | 'peer'
  /** Requests at once, and items in one. */
  readonly width: number
  readonly batch: number
  /** Comes before any `fetch`, and again after it has failed. */
  prepare?(): Promise<void>
  /** Unchecked bytes, and nothing for an item that it lacks. */
  fetch(items: readonly Item[]): Promise<(Uint8Array | undefined)[]>
}

export interface Reach {
  readonly client: Client
  readonly flow: Flow
  readonly signal: AbortSignal
  readonly options: DownloadOptions
}

export const pagePath = (hash: string): string => `${LISTING_FOLDER}/${hash}`

function under(mirror: Mirror, path: string): Mirror {
  const url = new URL(mirror.url)
  url.pathname = `${url.pathname.replace(/\/$/, '')}/${path.split('/').map(encodeURIComponent).join('/')}`
  return { ...mirror, url: url.href }
}

export class MirrorSupplier implements Supplier {
  readonly kind = 'mirror'
  readonly batch = 1
  readonly label: string
  readonly width: number
  /** Where the folder has been found. */
  #base: Mirror | undefined

  constructor(
    private readonly mirror: Mirror,
    private readonly folder: { readonly hash: string; readonly name?: string },
    private readonly reach: Reach,
  ) {
    this.label = redactUrl(mirror.url)
    this.width = reach.options.connectionsPerMirror ?? MIRROR_REQUESTS
  }

  /** Nothing until the folder has been found there. */
  locate(path: string): Mirror | undefined {
    return this.#base && under(this.#base, path)
  }

  /** The URL may be the folder's own, or that of the one which holds it. */
  async prepare(): Promise<void> {
    const { mirror, folder } = this
    let failure: unknown
    for (const base of folder.name === undefined ? [mirror] : [under(mirror, folder.name), mirror]) {
      if (this.#base) return
      const head = await this.#read(under(base, pagePath(folder.hash)), MAX_PAGE_BYTES).catch(
        (error: unknown) => {
          failure = error
        },
      )
      if (head && hashOfHead(head) === folder.hash) this.#base = base
    }
    if (this.#base) return
    const lacking = `it lacks this folder's ${LISTING_FOLDER}, which "publish --folder" writes`
    throw failure instanceof Error
      ? failure
      : new SourceFault('refused', lacking, { exitCode: ExitCode.notFound })
  }

  fetch(items: readonly Item[]): Promise<(Uint8Array | undefined)[]> {
    return Promise.all(
      items.map(({ path }) => this.#read(under(this.#base ?? this.mirror, path), MAX_PAGE_BYTES)),
    )
  }

  async #read(location: Mirror, maxBytes: number): Promise<Uint8Array | undefined> {
    const { client, flow, options, signal: stop } = this.reach
    const { headers, ftpUser: user, ftpPassword: password, stallTimeoutMs = REQUEST_MS } = options
    const attempt = new AbortController()
    const abort = (): void => attempt.abort()
    const timer = setTimeout(abort, stallTimeoutMs)
    stop.addEventListener('abort', abort)
    try {
      const limits = { maxBytes, signal: attempt.signal, access: accessOver(client.access, options.access) }
      const { body } = await (isFtp(location.url)
        ? (await client.ftpClient()).document(location, { ...limits, login: { user, password } })
        : (await client.httpClient()).document(location, { ...limits, headers }))
      const pacer = new Pacer(flow, stop)
      pacer.add(body.length)
      await pacer.waiting
      return body
    } catch (error) {
      if (attempt.signal.aborted)
        throw new SourceFault('network', 'it timed out', { exitCode: ExitCode.timeout })
      const isLacking = error instanceof RootgetError && error.exitCode === ExitCode.notFound
      if (isLacking) return undefined
      throw error
    } finally {
      clearTimeout(timer)
      stop.removeEventListener('abort', abort)
    }
  }
}
