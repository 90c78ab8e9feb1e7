// A web server that has a torrent's files, as one source of its byte space (BEP 19).
import { LRUCache } from 'lru-cache'
import { percentDecode } from '../../link/names.js'
import { webSeedUrl } from '../../link/torrent/addresses.js'
import type { Mirror } from '../../link/target.js'
import {
  isFault,
  SourceFault,
  type Description,
  type FetchRequest,
  type Source,
  type SourceState,
} from '../../net/source.js'
import type { Metainfo, TorrentFile } from '../../torrent/types.js'
import { Notifier } from '../../util/async.js'
import { overlap, piecesOf, RangeSet, type ByteRange } from '../../util/ranges.js'
import { quoted, redactUrl } from '../../util/text.js'
import { KiB } from '../../util/units.js'
import { piecesOver, rangeOf } from './layout.js'

const ZEROS = new Uint8Array(64 * KiB)
const MAX_IDLE_FILES = 16

/** Nothing for a file whose path would lead out of the mirror's folder. */
export function urlOf({ url, typed }: Mirror, metainfo: Metainfo, file: TorrentFile): string | undefined {
  const [top = '', ...spelled] = file.spelled
  // Whoever types a mirror of a folder is as likely to give that folder itself.
  const isTheFolder =
    metainfo.isFolder && typed && percentDecode(new URL(url).pathname).replace(/\/$/, '').endsWith(`/${top}`)
  return webSeedUrl(url, metainfo, isTheFolder ? { spelled } : file)
}

export class WebSeed implements Source {
  readonly kind = 'mirror'
  readonly label: string
  state: SourceState
  readonly #changed = new Notifier()
  readonly #idle = new LRUCache<TorrentFile, Source>({
    max: MAX_IDLE_FILES,
    dispose: (source, _, reason) => reason !== 'delete' && source.close(),
  })
  #isClosed = false

  constructor(
    private readonly mirror: Mirror,
    private readonly metainfo: Metainfo,
    private readonly filesIn: (range: ByteRange) => Iterable<TorrentFile>,
    private readonly open: (mirror: Mirror) => Promise<Source>,
    slots: number,
  ) {
    const url = new URL(mirror.url)
    this.label = redactUrl(url)
    const transport = url.protocol === 'https:' ? 'https' : url.protocol === 'http:' ? 'http' : 'ftp'
    this.state = { slots, sequential: false, transport }
  }

  subscribe(listener: () => void): () => void {
    return this.#changed.subscribe(listener)
  }

  /** Each file is found, or not, when it is asked for. */
  describe(): Promise<Description> {
    return Promise.resolve({ size: this.metainfo.size })
  }

  trees(): [] {
    return []
  }

  async fetch({ range, sink, signal }: FetchRequest): Promise<void> {
    let position = range.start
    const pad = async (end: number): Promise<void> => {
      for (const piece of piecesOf({ start: position, end }, ZEROS.length)) {
        signal.throwIfAborted()
        if (!sink.write(ZEROS.subarray(0, piece.end - piece.start), true)) await sink.drained()
      }
    }
    for (const file of this.filesIn(range)) {
      const part = overlap(rangeOf(file), range)
      if (!part) continue
      await pad(part.start)
      const own = { start: part.start - file.offset, end: part.end - file.offset }
      await this.#fetchFile(file, { range: own, size: file.size, sink, signal })
      position = part.end
    }
    await pad(range.end)
  }

  close(): void {
    this.#isClosed = true
    for (const source of this.#idle.values()) source.close()
    this.#idle.clear()
  }

  async #fetchFile(file: TorrentFile, request: FetchRequest): Promise<void> {
    const kept = this.#idle.get(file)
    this.#idle.delete(file)
    const url = urlOf(this.mirror, this.metainfo, file)
    if (url === undefined) {
      this.#lacks(file)
      throw new SourceFault('not-held', `${quoted(file.path)} has no URL there`)
    }
    const source = kept ?? (await this.open({ ...this.mirror, url, noTree: true }))
    try {
      await source.fetch(request)
    } catch (error) {
      if (!isFault(error, 'not-found') && !isFault(error, 'wrong-size')) throw error
      this.#lacks(file)
      throw new SourceFault('not-held', `${quoted(file.path)}: ${error.message}`, {
        exitCode: error.exitCode,
      })
    } finally {
      if (this.#isClosed) source.close()
      else this.#idle.set(file, source)
    }
  }

  /** One file that is gone, or has changed, says nothing of the others. */
  #lacks(file: TorrentFile): void {
    const holds = this.state.holds ?? new RangeSet([{ start: 0, end: this.metainfo.size }])
    this.state = { ...this.state, holds: holds.subtract(piecesOver(this.metainfo, [rangeOf(file)])) }
    this.#changed.notify()
  }
}
