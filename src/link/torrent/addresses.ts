// The trackers, web seeds, peers and nodes that a torrent or a magnet names.
import type { Metainfo, TorrentFile } from '../../torrent/types.js'
import { MAX_URL_LENGTH, mirrorUrl } from '../../util/url.js'
import { kindOf, skippedNote } from '../draft.js'
import { percentDecode } from '../names.js'

/** Of each kind. */
export const MAX_ADDRESSES = 1000

/** A URL with a host. Which schemes are spoken is for whoever announces to say. */
export function trackerUrl(text: string): string | undefined {
  const url = text.length <= MAX_URL_LENGTH ? URL.parse(text) : null
  return url?.hostname ? url.href : undefined
}

function hostAndPort(text: string): string | undefined {
  const port = Number(/^(?:[\w.-]{1,253}|\[[\da-f:.]{2,45}\]):(\d{1,5})$/i.exec(text)?.[1])
  return port > 0 && port < 65536 ? text : undefined
}

const READERS = {
  trackers: trackerUrl,
  'web seeds': (text: string) => mirrorUrl(text)?.href,
  peers: hostAndPort,
  nodes: hostAndPort,
}

/** Keeps each usable address once, and notes what it leaves out. */
export class Addresses {
  readonly #seen = new Map<string, Set<string>>()
  readonly #skipped: string[] = []
  readonly #overLimit = new Set<string>()

  take(kind: keyof typeof READERS, texts: readonly (string | undefined)[]): string[] {
    const seen = this.#seen.get(kind) ?? new Set()
    this.#seen.set(kind, seen)
    const taken: string[] = []
    for (const text of texts) {
      if (text?.trim() === '') continue
      if (seen.size >= MAX_ADDRESSES) {
        this.#overLimit.add(kind)
        break
      }
      const address = text && READERS[kind](text.trim())
      if (!address) this.#skipped.push(text && kind === 'web seeds' ? kindOf(text) : 'malformed')
      else if (!seen.has(address)) {
        seen.add(address)
        taken.push(address)
      }
    }
    return taken
  }

  notes(): string[] {
    const notes = [...this.#overLimit].map((kind) => `using the first ${MAX_ADDRESSES} ${kind}`)
    return this.#skipped.length > 0 ? [skippedNote(this.#skipped), ...notes] : notes
  }
}

/** Where a web seed has a file (BEP 19). Nothing if the file's path would lead out of the seed's folder. */
export function webSeedUrl(
  seed: string,
  { isFolder, files }: Pick<Metainfo, 'isFolder' | 'files'>,
  { spelled }: Pick<TorrentFile, 'spelled'>,
): string | undefined {
  const url = new URL(seed)
  const endsInSlash = url.pathname.endsWith('/')
  if (!isFolder && !endsInSlash) return seed
  // Some makers give the file's own URL for a folder that holds one file.
  if (files.length === 1 && percentDecode(url.pathname).endsWith(`/${spelled.join('/')}`)) return seed
  if (spelled.some((part) => /(^|[/\\])\.\.?($|[/\\])/.test(part))) return undefined
  url.pathname += (endsInSlash ? '' : '/') + spelled.map(encodeURIComponent).join('/')
  return url.href
}
