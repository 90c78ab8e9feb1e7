// An announce over HTTP or HTTPS (BEP 3, 7 and 23).
import { isIP } from 'node:net'
import { bytesOf, decode, dictionaryOf, integerOf, listOf, textOf } from '../../../torrent/bencode.js'
import type { Value } from '../../../torrent/bencode.js'
import { FormatError, messageOf, NetworkError } from '../../../util/errors.js'
import { KiB } from '../../../util/units.js'
import type { HttpClient } from '../../http/client.js'
import { SourceFault } from '../../source.js'
import type { PeerAddress } from '../types.js'
import { compactPeers, MAX_PEERS, Refusal, type Announce, type Answer, type Heard } from './announce.js'

export const MAX_REPLY_BYTES = 256 * KiB

/** Byte by byte: a hash is not text, and a `+` would be read as a space. */
const escaped = (bytes: Uint8Array): string =>
  Buffer.from(bytes)
    .toString('latin1')
    .replace(/[^\w.~-]/g, (byte) => `%${byte.charCodeAt(0).toString(16).padStart(2, '0').toUpperCase()}`)

export function announceUrl(tracker: URL, announce: Announce): string {
  const { infoHash, peerId, port, uploaded, downloaded, left, event, key, wantedPeers } = announce
  const url = new URL(tracker)
  url.hash = ''
  url.search = [
    url.search.slice(1).replace(/&$/, ''),
    `info_hash=${escaped(infoHash)}&peer_id=${escaped(peerId)}&port=${port}`,
    `uploaded=${uploaded}&downloaded=${downloaded}&left=${left}`,
    `compact=1&no_peer_id=1&supportcrypto=1&numwant=${wantedPeers}&key=${key.toString(16).padStart(8, '0')}`,
    event && `event=${event}`,
  ]
    .filter(Boolean)
    .join('&')
  return url.href
}

/** A name is left out: what it stands for could be a private address. */
function listedPeer(value: Value): PeerAddress[] {
  const host = textOf(dictionaryOf(value)?.get('ip')) ?? ''
  const port = integerOf(dictionaryOf(value)?.get('port')) ?? 0
  return isIP(host) && !host.includes('%') && port > 0 && port < 65_536 ? [{ host, port }] : []
}

function peersIn(value: Value | undefined, width: 4 | 16): PeerAddress[] {
  const compact = bytesOf(value)
  return compact ? compactPeers(compact, width) : (listOf(value) ?? []).flatMap(listedPeer)
}

/** Throws a Refusal or a FormatError. */
export function parseHttpAnswer(body: Uint8Array): Answer {
  const reply = body[0] === 'd'.charCodeAt(0) ? dictionaryOf(decode(body)) : undefined
  if (!reply) throw new FormatError("its reply is not a tracker's")
  if (reply.has('failure reason')) throw new Refusal(textOf(reply.get('failure reason')))
  return {
    peers: [...peersIn(reply.get('peers'), 4), ...peersIn(reply.get('peers6'), 16)].slice(0, MAX_PEERS),
    intervalSeconds: integerOf(reply.get('interval')),
    minIntervalSeconds: integerOf(reply.get('min interval')),
    warning: textOf(reply.get('warning message')),
  }
}

export async function announceByHttp(
  tracker: URL,
  announce: Announce,
  { http, publicOnly, signal }: { http: HttpClient; publicOnly: boolean; signal: AbortSignal },
): Promise<Heard> {
  const document = await http
    .document({ url: announceUrl(tracker, announce), publicOnly }, { maxBytes: MAX_REPLY_BYTES, signal })
    .catch((error: unknown) => {
      // The client's message starts with the URL, whose path can be a passkey.
      const cause = error instanceof Error && error.cause instanceof SourceFault ? error.cause : undefined
      throw new NetworkError(cause?.message ?? messageOf(error).replace(/^http\S+/, 'its reply'))
    })
  return { ...parseHttpAnswer(document.body), isPrivate: !(await document.isPublic()) }
}
