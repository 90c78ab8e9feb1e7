import { createHmac, hash } from 'node:crypto'
import { UsageError } from '../../util/errors.js'
import { quoted } from '../../util/text.js'

/** A place in the tree: 256 bits, as 64 hex digits in lower case. Keys sort as strings do. */
export type TreeKey = string

/** Part of a key, as a string of `0` and `1`. */
export type Bits = string

/** The keys from `start` to `end`, both included. */
export interface KeyRange {
  readonly start: TreeKey
  readonly end: TreeKey
}

export const KEY_BYTES = 32
export const KEY_BITS = 8 * KEY_BYTES
export const ALL_KEYS: KeyRange = { start: '00'.repeat(KEY_BYTES), end: 'ff'.repeat(KEY_BYTES) }

const BITS_OF_BYTE = Array.from({ length: 256 }, (_, byte) => byte.toString(2).padStart(8, '0'))

/** A well-spread key for any identifier. With a `secret`, strangers can neither guess keys nor unbalance the tree. */
export function treeKey(identifier: string, secret?: Uint8Array): TreeKey {
  return secret
    ? createHmac('blake2s256', secret).update(identifier).digest('hex')
    : hash('blake2s256', identifier)
}

export function checkKey(key: TreeKey): void {
  if (!/^[0-9a-f]{64}$/.test(key)) {
    throw new UsageError(`${quoted(String(key))} is not a tree key: 64 hex digits in lower case`)
  }
}

export function unpackBits(bytes: Uint8Array, count: number): Bits {
  return Array.from(bytes, (byte) => BITS_OF_BYTE[byte])
    .join('')
    .slice(0, count)
}

/** Packs `width` bits into each byte, first bit highest, and fills the last group with zeros. */
export function packBits(bits: Bits, width = 8): Buffer {
  const bytes = Buffer.allocUnsafe(Math.ceil(bits.length / width))
  for (let i = 0, at = 0; i < bytes.length; i++) {
    let byte = 0
    for (const end = at + width; at < end; at++) byte = 2 * byte + (bits[at] === '1' ? 1 : 0)
    bytes[i] = byte
  }
  return bytes
}

export const bitsOf = (key: TreeKey): Bits => unpackBits(Buffer.from(key, 'hex'), KEY_BITS)

/** The keys that start with `prefix`. */
export const keysUnder = (prefix: Bits): KeyRange => ({
  start: packBits(prefix.padEnd(KEY_BITS, '0')).toString('hex'),
  end: packBits(prefix.padEnd(KEY_BITS, '1')).toString('hex'),
})

export const keyAt = (index: bigint): TreeKey => index.toString(16).padStart(2 * KEY_BYTES, '0')

export const stepKey = (key: TreeKey, step: 1 | -1): TreeKey => keyAt(BigInt(`0x${key}`) + BigInt(step))

export const inRange = (key: TreeKey, range: KeyRange): boolean => key >= range.start && key <= range.end

export const sameRange = (a: KeyRange, b: KeyRange): boolean => a.start === b.start && a.end === b.end
