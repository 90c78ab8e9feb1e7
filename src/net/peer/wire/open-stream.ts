import type { Connection } from '@libp2p/interface'
import { SourceFault } from '../../source.js'
import { StreamChannel, type Channel } from './channel.js'
import { HANDSHAKE_MS, STREAM_OPTIONS } from './protocol.js'

/** Rejects with a SourceFault. */
export async function openStream(
  connection: Connection,
  protocol: string,
  signal?: AbortSignal,
): Promise<Channel> {
  const timeout = AbortSignal.timeout(HANDSHAKE_MS)
  try {
    const stream = await connection.newStream(protocol, { ...STREAM_OPTIONS, signal: timeout })
    if (signal?.aborted) stream.abort(new Error('no longer wanted'))
    return new StreamChannel(stream)
  } catch (cause) {
    // The next attempt must not find this connection again.
    if (timeout.aborted) connection.abort(new Error('the peer stopped answering'))
    throw cause instanceof Error && cause.name === 'UnsupportedProtocolError'
      ? new SourceFault('refused', `it does not speak ${protocol}`, { cause })
      : new SourceFault('network', 'the connection was lost', { cause })
  }
}
