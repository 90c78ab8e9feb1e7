// Fetches a torrent's `info` from peers, and serves it to them.
import { createHash } from 'node:crypto'
import { decode, dictionaryOf, integerOf } from '../../../torrent/bencode.js'
import type { InfoHashes } from '../../../torrent/types.js'
import { swallow } from '../../../util/debug-log.js'
import { MiB } from '../../../util/units.js'
import { SourceFault } from '../../source.js'
import type { Connection } from '../wire/connection.js'
import { METADATA_PART, writeMetadataMessage, type MetadataMessage } from '../wire/extensions.js'
import { broken } from '../wire/messages.js'

export const MAX_METADATA = 30 * MiB
/** Each of these peers gives a whole copy, so that a false one names its giver and spoils no other. */
const COPIES = 3
const PARTS_AT_ONCE = 16
/** After this long, the copy that is furthest from its end gives way to a peer that waits. */
const TURN_MS = 2000
const MOST_BACKLOG = 2 * MiB

interface Copy {
  readonly size: number
  readonly parts: Uint8Array[]
  readonly asked: Set<number>
  /** Those that the peer has refused for now. */
  readonly refused: number[]
  readonly startedAt: number
  next: number
  bytes: number
}

const send = (connection: Connection, message: MetadataMessage): void =>
  connection.sendExtended('metadata', writeMetadataMessage(message))

function matches(info: Uint8Array, { v1, v2 }: InfoHashes): boolean {
  const fits = (algorithm: string, hex: string | undefined): boolean =>
    hex === undefined || createHash(algorithm).update(info).digest('hex') === hex
  return fits('sha1', v1) && fits('sha256', v2)
}

/** The swarm must know this at once, and cannot wait until the disk has been checked. */
export function saysPrivate(info: Uint8Array): boolean {
  try {
    return Boolean(integerOf(dictionaryOf(decode(info))?.get('private')))
  } catch (error) {
    return swallow(error) ?? false
  }
}

/** `info` is nothing if it is unknown, or not to be given. */
export function serveMetadata(connection: Connection, part: number, info: Uint8Array | undefined): void {
  const bytes = info?.subarray(part * METADATA_PART, (part + 1) * METADATA_PART)
  if (!info || !bytes?.length || connection.link.backlog > MOST_BACKLOG)
    send(connection, { type: 'reject', part })
  else send(connection, { type: 'data', part, size: info.length, bytes })
}

/** Why a peer cannot give the metadata. */
export function lackOf({ hello }: Connection): string | undefined {
  const { metadataId, metadataSize } = hello
  if (!metadataId || metadataSize === undefined) return 'it does not offer the metadata'
  if (metadataSize <= MAX_METADATA) return undefined
  return `its metadata has ${metadataSize} bytes, and the limit is ${MAX_METADATA}`
}

export interface MetadataFetchOptions {
  readonly hashes: InfoHashes
  connections(): Iterable<Connection>
  onPart(): void
  onInfo(info: Uint8Array): void
}

export class MetadataFetch {
  readonly #options: MetadataFetchOptions
  readonly #copies = new Map<Connection, Copy>()
  /** When each last had to give way. */
  readonly #restedAt = new WeakMap<Connection, number>()

  constructor(options: MetadataFetchOptions) {
    this.#options = options
  }

  /** Call it when a peer leaves, or says what it offers. */
  review(): void {
    for (const connection of this.#copies.keys()) if (connection.link.fault) this.#copies.delete(connection)
    for (const connection of this.#waiting().slice(0, COPIES - this.#copies.size)) {
      const size = connection.hello.metadataSize ?? 0
      const startedAt = performance.now()
      const copy: Copy = { size, parts: [], asked: new Set(), refused: [], startedAt, next: 0, bytes: 0 }
      this.#copies.set(connection, copy)
      this.#ask(connection, copy)
    }
  }

  /** Call it every second or so. */
  tick(now: number): void {
    const msLeft = ({ size, bytes, startedAt }: Copy): number =>
      ((size - bytes) * (now - startedAt)) / (bytes + 1)
    const [worst] = [...this.#copies]
      .filter(([, { startedAt }]) => now - startedAt >= TURN_MS)
      .sort(([, a], [, b]) => msLeft(b) - msLeft(a))
    const areAllTried = [...this.#copies.values()].every(({ startedAt }) => now - startedAt >= TURN_MS)
    if (worst && areAllTried && this.#waiting().length > 0) {
      this.#copies.delete(worst[0])
      this.#restedAt.set(worst[0], now)
    }
    for (const [connection, { refused, asked }] of this.#copies) {
      for (const part of refused.splice(0)) {
        asked.add(part)
        send(connection, { type: 'request', part })
      }
    }
    this.review()
  }

  /** Throws a SourceFault if the peer's metadata is false. */
  onAnswer(connection: Connection, message: MetadataMessage): void {
    const copy = this.#copies.get(connection)
    const { part } = message
    if (!copy?.asked.delete(part)) return
    if (message.type !== 'data') return void copy.refused.push(part)
    if (message.bytes.length !== Math.min(METADATA_PART, copy.size - part * METADATA_PART))
      throw broken(`part ${part} of its metadata has ${message.bytes.length} bytes`)
    copy.parts[part] = Buffer.from(message.bytes)
    copy.bytes += message.bytes.length
    this.#options.onPart()
    if (copy.bytes < copy.size) return this.#ask(connection, copy)
    const info = Buffer.concat(copy.parts)
    if (!matches(info, this.#options.hashes))
      throw new SourceFault('refused', 'its metadata does not match the info hash')
    this.#options.onInfo(info)
  }

  #waiting(): Connection[] {
    const restedAt = (connection: Connection): number => this.#restedAt.get(connection) ?? 0
    return [...this.#options.connections()]
      .filter((each) => !each.link.fault && !this.#copies.has(each) && !lackOf(each))
      .sort((a, b) => restedAt(a) - restedAt(b))
  }

  #ask(connection: Connection, copy: Copy): void {
    while (copy.asked.size + copy.refused.length < PARTS_AT_ONCE && copy.next * METADATA_PART < copy.size) {
      copy.asked.add(copy.next)
      send(connection, { type: 'request', part: copy.next++ })
    }
  }
}
