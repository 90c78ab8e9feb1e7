// What both ends of a batch agree on. One stream carries one request, for many small contents.
import { ByteReader, sized, uint } from '../../../store/holdings/bytes.js'
import { KiB, MiB } from '../../../util/units.js'

export const BATCH_PROTOCOL = '/rootget/batch/1.0.0'

export const MAX_BATCH_ITEMS = 256
export const MAX_ITEM_BYTES = MiB
/** The contents of one reply. What does not fit is answered as missing. */
export const MAX_BATCH_BYTES = 4 * MiB
export const MAX_BATCH_REQUEST_BYTES = 32 * KiB
/** Requests of one peer that are answered at once. */
export const MAX_BATCHES_PER_PEER = 16
const MAX_KEY_BYTES = 64

/** A key and a proof, as a session's hello has them. */
export const CLAIM_BYTES = 64
/** Each content follows its length, or this in place of it. */
export const LENGTH_BYTES = 4
export const MISSING = 0xffff_ffff
export const REPLY_ID = 1

/** The one byte that ends a reply. */
export const ENDINGS = ['ok', 'unknown', 'busy', 'key-needed'] as const
export type Ending = (typeof ENDINGS)[number]

export interface BatchRequest {
  /** The claim to a collection, which gives the keys their meaning. If it is empty, each key is the claim to a file. */
  readonly claim: Uint8Array
  readonly keys: readonly Uint8Array[]
}

export const encodeBatchRequest = ({ claim, keys }: BatchRequest): Buffer =>
  Buffer.concat([sized(claim, 1), uint(keys.length, 2), ...keys.map((key) => sized(key, 1))])

export function decodeBatchRequest(bytes: Uint8Array): BatchRequest {
  const reader = new ByteReader(bytes, 'batch request')
  const claim = reader.sized(1, CLAIM_BYTES)
  const keys = Array.from({ length: reader.uint(2, MAX_BATCH_ITEMS) }, () => reader.sized(1, MAX_KEY_BYTES))
  reader.end()
  return { claim, keys }
}

/** The contents, as views of `bytes`. */
export function decodeBatchReply(bytes: Uint8Array, count: number): (Uint8Array | undefined)[] {
  const reader = new ByteReader(bytes, 'batch reply')
  const contents = Array.from({ length: count }, () => {
    const length = reader.uint(LENGTH_BYTES)
    return length === MISSING ? undefined : reader.take(length)
  })
  reader.end()
  return contents
}
