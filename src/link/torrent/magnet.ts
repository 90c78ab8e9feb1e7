// A magnet link to a torrent (BEP 9, 53).
import { base32nopad } from '@scure/base'
import type { Torrent } from '../../torrent/types.js'
import { RangeSet } from '../../util/ranges.js'
import { quoted } from '../../util/text.js'
import { withoutCredentials } from '../draft.js'
import { badLink, encode, fieldsOf } from '../magnet-fields.js'
import { Addresses } from './addresses.js'
import { safeName } from './paths.js'

/** Of each kind, so that a link stays one that can be read back. */
const MAX_WRITTEN = 100

function readV1(text: string): string {
  if (/^[\da-f]{40}$/i.test(text)) return text.toLowerCase()
  if (/^[a-z2-7]{32}$/i.test(text)) return Buffer.from(base32nopad.decode(text.toUpperCase())).toString('hex')
  throw badLink(`the BitTorrent info hash ${quoted(text)} is neither 40 hex nor 32 base32 characters`)
}

function readV2(text: string): string {
  if (/^1220[\da-f]{64}$/i.test(text)) return text.slice(4).toLowerCase()
  throw badLink(`the v2 info hash ${quoted(text)} is not 1220 and 64 hex characters`)
}

function hashOf(urns: readonly string[], prefix: string, read: (text: string) => string): string | undefined {
  const given = urns.filter((urn) => urn.toLowerCase().startsWith(prefix))
  const [hash, other] = new Set(given.map((urn) => read(urn.slice(prefix.length))))
  if (other) throw badLink('it names more than one torrent')
  return hash
}

function readSelection(text: string): Torrent['only'] {
  const runs = text.split(',').map((item) => {
    const [, from, to = from] = /^(\d{1,9})(?:-(\d{1,9}))?$/.exec(item.trim()) ?? []
    if (!(Number(from) <= Number(to)))
      throw badLink(`so=${quoted(text)} is not a list of files, such as 0,2,6-8`)
    return { start: Number(from), end: Number(to) + 1 }
  })
  return new RangeSet(runs.sort((a, b) => a.start - b.start)).ranges
}

/** Nothing if the link has neither `btih` nor `btmh`. Throws a FormatError with exit code 27. */
export function readTorrentMagnet(link: string): Torrent | undefined {
  const fields = fieldsOf(link)
  const values = (...keys: string[]): string[] =>
    fields.filter(({ key }) => keys.includes(key)).map(({ value }) => value)
  const v1 = hashOf(values('xt'), 'urn:btih:', readV1)
  const v2 = hashOf(values('xt'), 'urn:btmh:', readV2)
  if (!v1 && !v2) return undefined
  const addresses = new Addresses()
  const selection = values('so').join(',')
  return {
    v1,
    v2,
    name: safeName(values('dn')[0] ?? ''),
    layers: {},
    trackers: addresses.take('trackers', values('tr')).map((url) => [url]),
    webSeeds: addresses.take('web seeds', values('ws')),
    peers: addresses.take('peers', values('x.pe')),
    nodes: addresses.take('nodes', values('dht')),
    only: selection === '' ? undefined : readSelection(selection),
    notes: addresses.notes(),
  }
}

/** `peers` are each `HOST:PORT`, and take the place of the torrent's own. User names and passwords are left out. */
export function formatTorrentMagnet(
  torrent: Torrent,
  { peers = torrent.peers }: { peers?: readonly string[] } = {},
): string {
  const { v1, v2, name } = torrent.metainfo ?? torrent
  const each = (key: string, values: readonly string[]): string[] =>
    values.slice(0, MAX_WRITTEN).map((value) => `${key}=${encode(value)}`)
  const selection = torrent.only?.map(({ start, end }) => (end - start > 1 ? `${start}-${end - 1}` : start))
  const fields = [
    ...(v1 ? [`xt=urn:btih:${v1}`] : []),
    ...(v2 ? [`xt=urn:btmh:1220${v2}`] : []),
    ...each('dn', name ? [name] : []),
    ...each('tr', torrent.trackers.flat().map(withoutCredentials)),
    ...each('ws', torrent.webSeeds.map(withoutCredentials)),
    ...each('x.pe', peers),
    ...(selection?.length ? [`so=${selection.join(',')}`] : []),
  ]
  return `magnet:?${fields.join('&')}`
}
