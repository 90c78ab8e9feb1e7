// Asks one peer for one batch.
import { deferred, unlessAborted } from '../../../util/async.js'
import { Pacer, type Flow } from '../../../util/rate.js'
import { silenceFault, SourceFault } from '../../source.js'
import type { Contact } from '../discovery/addresses.js'
import type { PeerNetwork } from '../network.js'
import { openStream } from '../wire/open-stream.js'
import { keyFault, keyOf, proofOf, violation } from '../wire/protocol.js'
import { BATCH_PROTOCOL, decodeBatchReply, encodeBatchRequest, ENDINGS, LENGTH_BYTES } from './messages.js'
import { MAX_BATCH_BYTES, MAX_BATCH_ITEMS, type Ending } from './messages.js'

const SILENCE_MS = 20_000

/** Files by their URNs, or the contents of a collection by its keys. `maxBytes` is for all of them together. */
export type Batch = { readonly maxBytes: number } & (
  { readonly urns: readonly string[] } | { readonly collection: string; readonly keys: readonly Uint8Array[] }
)

export interface AskOptions {
  /** The download limit, and the meters. */
  readonly flow: Flow
  readonly signal: AbortSignal
}

function faultOf(ending: Ending | undefined): SourceFault {
  if (ending === 'key-needed') return keyFault('needed')
  if (ending === 'unknown') return new SourceFault('not-found', 'it does not have the folder')
  return ending === 'busy' ? new SourceFault('busy', 'it has too many peers') : violation('an unknown ending')
}

/** The contents in order, still unchecked. Rejects with a SourceFault, of the kind `refused` if the peer has no batches. */
export async function askBatch(
  network: PeerNetwork,
  contact: Contact,
  batch: Batch,
  { flow, signal }: AskOptions,
): Promise<(Uint8Array | undefined)[]> {
  const connection = await network.connect(contact, signal)
  const parties = { downloader: network.libp2p.peerId.toString(), server: connection.remotePeer.toString() }
  const claimTo = (name: string): Buffer => Buffer.concat([keyOf(name), proofOf(name, 'downloader', parties)])
  const request =
    'urns' in batch
      ? { claim: new Uint8Array(), keys: batch.urns.map(claimTo) }
      : { claim: claimTo(batch.collection), keys: batch.keys }
  const channel = await openStream(connection, BATCH_PROTOCOL, signal)
  const ended = deferred()
  const pacer = new Pacer(flow, signal)
  const reply = Buffer.allocUnsafe(
    Math.min(batch.maxBytes, MAX_BATCH_BYTES) + LENGTH_BYTES * request.keys.length,
  )
  let filled = 0
  const silence = setInterval(() => channel.isPaused || channel.close(silenceFault(SILENCE_MS)), SILENCE_MS)
  channel.listen({
    maxMessageBytes: 1,
    message([code = -1]) {
      if (ENDINGS[code] !== 'ok') throw faultOf(ENDINGS[code])
      ended.resolve()
    },
    payload(_, bytes) {
      if (filled + bytes.length > reply.length) throw violation('data that was not asked for')
      silence.refresh()
      reply.set(bytes, filled)
      filled += bytes.length
      pacer.add(bytes.length)
      if (pacer.waiting) channel.pauseUntil(pacer.waiting)
    },
  })
  void channel.closed.then(ended.reject)
  void channel.sendMessage(encodeBatchRequest(request))
  try {
    await unlessAborted(ended.promise, signal)
  } finally {
    clearInterval(silence)
    channel.close()
  }
  try {
    return decodeBatchReply(reply.subarray(0, filled), request.keys.length)
  } catch {
    throw violation('a malformed batch')
  }
}

/** How many of the first `items` go into one batch: at least one, if there is one. */
export function batchLength(items: readonly { readonly size: number }[], maxBytes = MAX_BATCH_BYTES): number {
  let [count, bytes] = [0, 0]
  for (const { size } of items) {
    bytes += size
    if (count === MAX_BATCH_ITEMS || (count > 0 && bytes > maxBytes)) break
    count++
  }
  return count
}
