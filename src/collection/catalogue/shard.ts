import { KEY_BITS, keyAt, type KeyRange } from '../../store/holdings/keys.js'
import { UsageError } from '../../util/errors.js'
import { quoted } from '../../util/text.js'

const MAX_SHARDS = 1_000_000

/** Part `index`, from 1, of `count` equal parts of the key space. */
export interface Shard {
  readonly index: number
  readonly count: number
}

export function parseShard(text: string): Shard {
  const [index = NaN, count = NaN] = /^(\d+)\/(\d+)$/.exec(text.trim())?.slice(1).map(Number) ?? []
  if (index >= 1 && index <= count && count <= MAX_SHARDS) return { index, count }
  throw new UsageError(
    `${quoted(text)} is not a shard: give I/N, with I from 1 to N and N at most ${MAX_SHARDS}`,
  )
}

export function shardRange(shard: Shard = { index: 1, count: 1 }): KeyRange {
  const { index, count } = parseShard(`${shard.index}/${shard.count}`)
  const boundary = (parts: number): bigint => (BigInt(parts) << BigInt(KEY_BITS)) / BigInt(count)
  return { start: keyAt(boundary(index - 1)), end: keyAt(boundary(index) - 1n) }
}
