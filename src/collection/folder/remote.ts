// Reads a folder from its mirrors and peers. Whatever comes back from here has been checked against the link.
import type { FolderLink } from '../../link/folder-link.js'
import type { Selection } from '../../link/selection.js'
import type { Target } from '../../link/target.js'
import { fromHex } from '../../store/holdings/bytes.js'
import { MAX_COPY_PATH_BYTES } from '../../store/output/copy/rules.js'
import { pause } from '../../util/async.js'
import { swallow } from '../../util/debug-log.js'
import { VerificationError } from '../../util/errors.js'
import { checkPage, fileKey, placeOf, topPage, type Page, type PageRef } from './pages.js'
import {
  collectionName,
  COMPLETE_KEY,
  decodeHead,
  hashOfHead,
  isContentOf,
  LISTING_FOLDER,
  nameUnder,
} from './records.js'
import { rootOf, type FileEntry, type FolderEntry, type Head } from './records.js'
import { MirrorSupplier, pagePath, type Reach, type Supplier } from './suppliers.js'
import { Supply } from './supply.js'

const PATIENCE_MS = 30_000
/** Pages that are asked for ahead, while they are small. */
const PAGES_AHEAD = 64
const ENTRIES_AHEAD = 2048
/** How long the first large file waits to hear which mirrors have the folder. */
const MIRROR_WAIT_MS = 2000
const MIRROR_LOOK_MS = 20
const FAREWELL_MS = 300

/** An entry, with its path in the folder and its place in the listing. */
export interface Found<Entry extends FolderEntry = FolderEntry> {
  readonly name: string
  readonly entry: Entry
  readonly page: string
  readonly index: number
}

type OnPage = (hash: string, bytes: Uint8Array, folder: string) => void

export class RemoteFolder {
  readonly supply: Supply
  readonly #mirrors: MirrorSupplier[]
  readonly #peers: Supplier[] = []
  readonly #startedAt = performance.now()
  #stopLooking: (() => void) | undefined

  constructor(
    private readonly link: FolderLink,
    private readonly reach: Reach,
    private readonly onPage?: OnPage,
  ) {
    const { client, signal, options } = reach
    const { peerTimeoutMs: patienceMs = PATIENCE_MS, onNote = swallow } = options
    this.supply = new Supply({ signal, patienceMs, onNote, discovers: client.traffic.discovers })
    this.#mirrors = link.mirrors.map((mirror) => new MirrorSupplier(mirror, link, reach))
  }

  async open(): Promise<Head> {
    const { link, reach, supply } = this
    if (link.peers.length > 0 || reach.client.traffic.discovers) {
      const { findPeers } = await import('./peers.js')
      this.#stopLooking = await findPeers(collectionName(link.hash), link.peers, reach, {
        onPeer: (peer) => {
          this.#peers.push(peer)
          supply.add(peer)
        },
        isFed: () => supply.isFed,
      })
    }
    for (const mirror of this.#mirrors) supply.add(mirror)
    return decodeHead(
      await this.#page(link.hash, '', (bytes) => (hashOfHead(bytes) === link.hash ? bytes : undefined)),
    )
  }

  /** Lets the peers tell their users. Nothing depends on it. */
  async sayComplete(): Promise<void> {
    const told = Promise.allSettled(
      this.#peers.map((peer) => peer.fetch([{ key: COMPLETE_KEY, path: '', size: 0 }])),
    )
    const waited = new AbortController()
    await Promise.race([told, pause(waited.signal, FAREWELL_MS).catch(swallow)])
    waited.abort()
  }

  close(): void {
    this.#stopLooking?.()
    this.supply.stop()
  }

  /** The chosen entries, each after the folder that holds it. Only the pages that may list one are read. */
  async *entries(head: Head, selection: Selection): AsyncGenerator<Found> {
    const stack = [{ ref: topPage(head.top), folder: '' }]
    const ahead: { ref: PageRef; folder: string; page: Promise<Page> }[] = []
    const weight = (): number => ahead.reduce((sum, { ref }) => sum + Math.min(128, ref.count), 0)
    for (let seen = 0; ;) {
      while (ahead.length < PAGES_AHEAD && weight() < ENTRIES_AHEAD) {
        const next = stack.pop()
        if (!next) break
        const page = this.#page(next.ref.hash, next.folder, (bytes) => pageIn(next.ref, bytes, head))
        page.catch(swallow)
        ahead.push({ ...next, page })
      }
      const next = ahead.shift()
      if (!next) return
      const { ref, folder } = next
      const { entries, below } = await next.page
      // One page may be listed in many places, and so make a small listing endless.
      seen += entries.length
      if (seen > head.entries) throw new VerificationError('the folder has more entries than its head says')
      const places = below.length > 0 ? selection.namesIn(folder)?.map(placeOf) : undefined
      for (const child of below)
        if (places?.some((bits) => bits.startsWith(child.prefix)) ?? true) stack.push({ ref: child, folder })
      for (const [index, entry] of entries.entries()) {
        const name = nameUnder(folder, entry.name)
        const isFolder = entry.kind === 'folder'
        if (!(isFolder ? selection.mayHold(name) : selection.has(name))) continue
        yield { name, entry, page: ref.hash, index }
        if (isFolder && entry.count > 0 && name.length <= MAX_COPY_PATH_BYTES)
          stack.push({ ref: topPage(entry), folder: name })
      }
    }
  }

  smallFile({ name, entry, page, index }: Found<FileEntry>, head: Head): Promise<Uint8Array> {
    const item = { key: fileKey(page, index), path: name, size: entry.size }
    return this.supply.get(item, (bytes) => (isContentOf(bytes, entry, head) ? bytes : undefined))
  }

  /** A large file, as the engine takes it. */
  async targetOf({ name, entry }: Found<FileEntry>, head: Head): Promise<Target> {
    while (this.supply.isSettling && performance.now() - this.#startedAt < MIRROR_WAIT_MS)
      await pause(this.reach.signal, MIRROR_LOOK_MS)
    const located = (path: string): Target['mirrors'] =>
      this.#mirrors.flatMap((mirror) => mirror.locate(path) ?? [])
    return {
      root: rootOf(entry, head),
      size: entry.size,
      mirrors: located(name).map((mirror) => ({ ...mirror, noTree: true })),
      trees: located(`${LISTING_FOLDER}/${entry.digest}.tree`).filter(({ url }) => url.startsWith('http')),
      peers: this.link.peers,
      checksums: [],
      notes: [],
    }
  }

  #page<T>(hash: string, folder: string, read: (bytes: Uint8Array) => T | undefined): Promise<T> {
    return this.supply.get({ key: fromHex(hash), path: pagePath(hash) }, (bytes) => {
      const page = read(bytes)
      if (page !== undefined) this.onPage?.(hash, bytes, folder)
      return page
    })
  }
}

function pageIn(ref: PageRef, bytes: Uint8Array, head: Head): Page | undefined {
  try {
    return checkPage(ref, bytes, head)
  } catch (error) {
    if (error instanceof VerificationError) return swallow(error)
    throw error
  }
}
