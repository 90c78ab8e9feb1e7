// Serves a folder to peers: its pages and small files in batches, and its large files as any others.
import { realpath } from 'node:fs/promises'
import { join } from 'node:path'
import { LRUCache } from 'lru-cache'
import type { Client } from '../../client.js'
import type { Seeding } from '../../download/types.js'
import { formatFolderLink } from '../../link/folder-link.js'
import type { Mirror } from '../../link/target.js'
import type { Sent } from '../../store/served/watched-file.js'
import { swallow } from '../../util/debug-log.js'
import { UsageError } from '../../util/errors.js'
import { narrowed, RateLimiter, SpeedMeter } from '../../util/rate.js'
import { printable } from '../../util/text.js'
import { parseUrn } from '../../verify/roots.js'
import { readChecked } from './local.js'
import { valuesIn } from './pages.js'
import {
  collectionName,
  COMPLETE_KEY,
  decodeEntry,
  HASH_BYTES,
  hexOf,
  SMALL_FILE_BYTES,
  type Head,
} from './records.js'
import { folderAt, scanFolder, type FolderHashOptions, type ScanSink } from './scan.js'

const OPEN_PAGES = 64
const MAX_CHANGES_TOLD = 20

export interface SeedFolderOptions extends FolderHashOptions {
  /** @internal The node's state, which is left out if it lies in the folder. */
  state?: string
  /** @internal Hears of each small file. The client hears of the others. */
  onSent?: (sent: Sent) => void
  /** @internal A receiver says that it has all of the folder. */
  onComplete?: (receiver: string, head: Head) => void
}

/** A folder that the client is serving. Its `urn` names the folder's hash. */
export interface FolderSeeding extends Seeding {
  readonly files: number
}

export class ServedFolder {
  readonly #pages = new Map<string, { bytes: Uint8Array; folder: string }>()
  readonly #values = new LRUCache<string, Uint8Array[]>({ max: OPEN_PAGES })
  readonly #large: Seeding[] = []
  readonly #changed = new Set<string>()

  constructor(
    private readonly client: Client,
    private readonly path: string,
    private readonly events: Pick<SeedFolderOptions, 'onNote' | 'onSent' | 'onComplete'>,
  ) {}

  addPage(hash: string, bytes: Uint8Array, folder: string): void {
    // A copy, so that it keeps no larger buffer alive.
    if (!this.#pages.has(hash)) this.#pages.set(hash, { bytes: new Uint8Array(bytes), folder })
  }

  addLarge(seeding: Seeding): void {
    this.#large.push(seeding)
  }

  async stopLarge(): Promise<void> {
    await Promise.all(this.#large.map((seeding) => seeding.stop()))
  }

  async start(
    hash: string,
    head: Head,
    { mirrors = [], uploadLimit }: { mirrors?: readonly Mirror[]; uploadLimit?: number } = {},
  ): Promise<FolderSeeding> {
    const { client, path } = this
    const { name, size, files } = head
    const [large, meter, urn] = [this.#large, new SpeedMeter(), collectionName(hash)]
    await client.listen()
    const network = await client.network()
    const upload = narrowed(client.traffic.upload, meter, new RateLimiter(uploadLimit))
    const endings = [
      network.batches.offer(urn, { upload, read: (key, peer) => this.#read(key, head, peer) }),
      network.announce(urn),
    ]
    return {
      ...{ path, name, urn, size, files },
      get uploadedBytes() {
        return large.reduce((sum, { uploadedBytes }) => sum + uploadedBytes, meter.total)
      },
      link: () => formatFolderLink({ hash, name, size, mirrors, peers: client.addresses() }),
      stop: () => {
        for (const end of endings.splice(0)) end()
        return this.stopLarge()
      },
    }
  }

  #read(key: Uint8Array, head: Head, receiver: string): Uint8Array | undefined {
    if (Buffer.compare(key, COMPLETE_KEY) === 0) return void this.events.onComplete?.(receiver, head)
    const hash = hexOf(key.subarray(0, HASH_BYTES))
    const page = this.#pages.get(hash)
    if (!page || key.length !== HASH_BYTES + 2) return page?.bytes
    const values = this.#values.get(hash) ?? valuesIn(page.bytes)
    this.#values.set(hash, values)
    const value = values[Buffer.from(key).readUInt16BE(HASH_BYTES)]
    const entry = value && decodeEntry(value, head)
    if (entry?.kind !== 'file' || entry.size > SMALL_FILE_BYTES) return undefined
    const path = join(this.path, page.folder, entry.name)
    const bytes = readChecked(path, entry, head)
    if (!bytes && this.#changed.size < MAX_CHANGES_TOLD && !this.#changed.has(path)) {
      this.#changed.add(path)
      this.events.onNote?.(printable(`${path} is not as the link has it, and is not served`))
    }
    if (bytes) this.events.onSent?.({ receiver, file: entry, range: { start: 0, end: bytes.length } })
    return bytes
  }
}

/** Hashes a folder, and serves it as it is now, under one link. */
export async function seedFolder(
  client: Client,
  path: string,
  options: SeedFolderOptions = {},
): Promise<FolderSeeding> {
  if ('swarmKey' in options && options.swarmKey !== undefined && !client.isKeyed)
    throw new UsageError('swarmKey is for the whole node: give it to new Client')
  const served = new ServedFolder(client, await folderAt(path), options)
  await client.listen()
  const sink: ScanSink = {
    hidden: options.state && (await realpath(options.state).catch(swallow)),
    page: (...page) => served.addPage(...page),
    async large(file, hashOptions) {
      const seeding = await client.seed(file, hashOptions)
      served.addLarge(seeding)
      const root = parseUrn(seeding.urn)
      if (!root) throw new RangeError(`${seeding.urn} is no root`)
      return { root, size: seeding.size }
    },
  }
  try {
    const { hash, head } = await scanFolder(path, sink, options)
    return await served.start(hash, head)
  } catch (error) {
    await served.stopLarge()
    throw error
  }
}
