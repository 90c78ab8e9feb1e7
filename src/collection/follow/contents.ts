// Gets the bytes of a followed file: from a local copy if there is one, and else only the blocks that are new.
import { hash } from 'node:crypto'
import { createReadStream } from 'node:fs'
import { readdir, rmdir } from 'node:fs/promises'
import { join } from 'node:path'
import type { Client } from '../../client.js'
import { FileSet } from '../../download/file-set.js'
import type { Download } from '../../download/types.js'
import { isContent, SmallContents } from '../../net/peer/batch/small-contents.js'
import { parseContacts, type PeerNetwork } from '../../net/peer/network.js'
import { swallow } from '../../util/debug-log.js'
import { disk, entryAt, readStart, replaceFile } from '../../util/disk.js'
import { SpeedMeter, narrowed } from '../../util/rate.js'
import { KiB } from '../../util/units.js'
import type { Root } from '../../verify/types.js'
import type { Entry } from '../holdings/entries.js'
import type { Holdings } from '../holdings/holdings.js'
import type { Holding } from '../holdings/journal.js'
import type { Place } from './place.js'

export const DOWNLOADS_AT_ONCE = 8
/** A peer that lacks a file now is asked again in the next round. */
const PEER_WAIT_MS = 10_000
/** A file up to this size comes whole, in a batch. One that has an older copy does so only up to the second. */
const SMALL_BYTES = 256 * KiB
const SMALL_CHANGED_BYTES = 32 * KiB
const KEPT = 'kept-'

export class FollowedContents {
  /** Those of large files that are under way. */
  readonly downloads = new Set<Download>()
  /** Counts the bytes of small files. */
  readonly meter = new SpeedMeter()
  readonly #client: Client
  readonly #holdings: Holdings
  readonly #place: Place
  readonly #small: SmallContents
  readonly #set = new FileSet({ width: () => DOWNLOADS_AT_ONCE })
  /** Where contents are kept whose files are being replaced, by URN. */
  readonly #kept = new Map<string, string>()

  constructor(client: Client, network: PeerNetwork, holdings: Holdings, place: Place) {
    const { signal, peersFor } = place.options
    this.#client = client
    this.#holdings = holdings
    this.#place = place
    const flow = narrowed(client.traffic.download, this.meter)
    this.#small = new SmallContents(network, () => parseContacts(peersFor(), 'peer'), { flow, signal })
  }

  /** Keeps a content within reach until `tidy`, though its file is replaced: a rotated log moves to the next name. */
  async keep({ urn, path }: Holding): Promise<void> {
    const kept = join(this.#place.staging, KEPT + hash('sha256', urn).slice(0, 32))
    if (this.#kept.has(urn) || !entryAt(path)?.isFile()) return
    this.#kept.set(urn, kept)
    await disk.makeFolder(this.#place.staging)
    await disk.remove(kept)
    await disk.link(path, kept).catch(() => copyFile(path, kept))
  }

  /** The checked bytes of a small file. Nothing if it has to go through `stage`. */
  async read(entry: Entry, root: Root, older: string | undefined): Promise<Uint8Array | undefined> {
    const { size } = entry
    if (size > (older ? SMALL_CHANGED_BYTES : SMALL_BYTES)) return undefined
    if (size === 0 && isContent(new Uint8Array(), { root, size })) return new Uint8Array()
    for (const path of [...this.#copiesOf(entry), ...(older ? [older] : [])]) {
      const bytes = await readStart(path, size).catch(swallow)
      if (bytes && isContent(bytes, { root, size })) return bytes
    }
    return this.#small.get({ root, size })
  }

  /** Gets the content into the staging folder. `older` is the file that it replaces. */
  async stage(entry: Entry, root: Root, older: string | undefined): Promise<string> {
    const { staging, options } = this.#place
    const { signal, peersFor } = options
    const staged = join(staging, hash('sha256', entry.name).slice(0, 32))
    const target = { root, size: entry.size, checksums: [], mirrors: [], trees: [], notes: [], peers: [] }
    let download: Download | undefined
    const start = async (): Promise<Download> => {
      const [copy] = this.#copiesOf(entry)
      await disk.makeFolder(staging)
      if (copy) await copyFile(copy, staged)
      const donors = [older, copy].filter((path) => path !== undefined)
      download = this.#client.download(
        { ...target, peers: peersFor(entry) },
        { output: staged, overwrite: true, donors, signal, peerTimeoutMs: PEER_WAIT_MS },
      )
      this.downloads.add(download)
      return download
    }
    await this.#set.fetch(target, start).finally(() => download && this.downloads.delete(download))
    return staged
  }

  /** Unfinished downloads stay, to be resumed. */
  async tidy(): Promise<void> {
    const { staging } = this.#place
    this.#kept.clear()
    if (!entryAt(staging)?.isDirectory()) return
    for (const name of (await readdir(staging).catch(swallow)) ?? [])
      if (name.startsWith(KEPT)) await disk.remove(join(staging, name)).catch(swallow)
    await rmdir(staging).catch(swallow)
  }

  /** They may have been edited, so what comes from them is checked. */
  #copiesOf({ urn, size }: Entry): string[] {
    const paths = [this.#kept.get(urn) ?? [], this.#holdings.pathsOf(urn)].flat()
    return paths.filter((path) => {
      const stats = entryAt(path)
      return stats?.isFile() && stats.size === size
    })
  }
}

/** If it fails, the content comes from the network. */
const copyFile = (from: string, to: string): Promise<void> =>
  replaceFile(to, createReadStream(from, { highWaterMark: 1024 * KiB }).on('error', swallow)).catch(swallow)
