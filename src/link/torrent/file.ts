// A `.torrent` file: `info`, and what lies around it.
import {
  bytesOf,
  dictionaryOf,
  integerOf,
  listOf,
  textOf,
  type Dictionary,
  type Value,
} from '../../torrent/bencode.js'
import type { Metainfo, Torrent } from '../../torrent/types.js'
import { ExitCode } from '../../util/errors.js'
import { quoted } from '../../util/text.js'
import { MiB } from '../../util/units.js'
import { isLayerOf } from '../../verify/torrent/piece-layer.js'
import { tooLarge } from '../text.js'
import { Addresses } from './addresses.js'
import { decodeDictionary, failureOf, metainfoOf } from './info.js'

/** Its piece layers lie outside `info`. */
export const MAX_TORRENT_BYTES = 64 * MiB
const MAX_COMMENT_LENGTH = 4096

export interface TorrentOptions {
  /** What to call it in errors. */
  readonly source?: string
  /** It came from the public internet, so nothing that it names may lead to a private address. */
  readonly publicOnly?: boolean
}

/** Whether a document's first bytes are a bencoded dictionary's: a key, and the start of its value. */
export function startsTorrent(bytes: Uint8Array): boolean {
  const head = Buffer.from(bytes.subarray(0, 128)).toString('latin1')
  const [prefix, length] = /^d([1-9]\d?):/.exec(head) ?? []
  return prefix !== undefined && /^([dl]|i-?\d|\d+:)/.test(head.slice(prefix.length + Number(length)))
}

/** A list, or one string in its place. */
const textsOf = (value: Value | undefined): (string | undefined)[] =>
  value === undefined ? [] : (listOf(value) ?? [value]).map(textOf)

function trackersOf(torrent: Dictionary, addresses: Addresses): string[][] {
  const read = (tiers: (Value | undefined)[]): string[][] =>
    tiers.map((tier) => addresses.take('trackers', textsOf(tier))).filter((tier) => tier.length > 0)
  const tiers = read(listOf(torrent.get('announce-list')) ?? [])
  return tiers.length > 0 ? tiers : read([torrent.get('announce')])
}

function nodeOf(value: Value): string | undefined {
  const [host, port] = listOf(value) ?? []
  const name = textOf(host)
  if (name === undefined) return textOf(value)
  return `${/^[^[].*:|^:/.test(name) ? `[${name}]` : name}:${integerOf(port) ?? ''}`
}

function layersOf(given: Dictionary | undefined, metainfo: Metainfo, notes: string[]): Torrent['layers'] {
  const layers: Record<string, Uint8Array> = {}
  const tried = new Set<string>()
  const wrong: string[] = []
  for (const { root, size, path } of metainfo.files) {
    if (!root || size <= metainfo.pieceLength) continue
    const key = Buffer.from(root)
    const row = bytesOf(given?.get(key.toString('latin1')))
    if (!row || tried.has(key.toString('hex'))) continue
    tried.add(key.toString('hex'))
    if (isLayerOf(row, root, size, metainfo.pieceLength)) layers[key.toString('hex')] = row
    else wrong.push(path)
  }
  const [path] = wrong
  const others = wrong.length > 1 ? ` and of ${wrong.length - 1} more` : ''
  if (path) notes.push(`ignored the piece hashes of ${quoted(path)}${others}: they do not match the root`)
  return layers
}

/** Throws a FormatError with exit code 25 for what is not bencode, and 26 for a torrent that cannot be used. */
export function readTorrent(
  bytes: Uint8Array,
  { source = 'the document', publicOnly }: TorrentOptions = {},
): Torrent {
  if (bytes.length > MAX_TORRENT_BYTES) throw tooLarge(source, ExitCode.badTorrent, MAX_TORRENT_BYTES)
  const torrent = decodeDictionary(bytes, source)
  const info = dictionaryOf(torrent.get('info'))
  if (!info) throw failureOf(source)('it has no info dictionary')
  const metainfo = metainfoOf(info, source)
  const addresses = new Addresses()
  const trackers = trackersOf(torrent, addresses)
  const webSeeds = addresses.take('web seeds', textsOf(torrent.get('url-list')))
  const nodes = addresses.take('nodes', listOf(torrent.get('nodes'))?.map(nodeOf) ?? [])
  const notes = addresses.notes()
  return {
    v1: metainfo.v1,
    v2: metainfo.v2,
    metainfo,
    layers: layersOf(dictionaryOf(torrent.get('piece layers')), metainfo, notes),
    trackers,
    webSeeds,
    peers: [],
    nodes,
    comment: textOf(torrent.get('comment.utf-8') ?? torrent.get('comment'))?.slice(0, MAX_COMMENT_LENGTH),
    createdAt: integerOf(torrent.get('creation date')),
    publicOnly,
    notes,
  }
}
