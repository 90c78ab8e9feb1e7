// The pieces that nodes, proofs, signed roots and catalogue messages are made of. Numbers are big-endian.
import { VerificationError } from '../../util/errors.js'
import { type Bits, KEY_BITS, packBits, unpackBits } from './keys.js'

export const fromHex = (hex: string): Buffer => Buffer.from(hex, 'hex')

/** An unsigned number below 2^48, in `width` bytes. */
export function uint(value: number, width: number): Buffer {
  const bytes = Buffer.allocUnsafe(width).fill(0)
  const used = Math.min(width, 6)
  bytes.writeUIntBE(value, width - used, used)
  return bytes
}

/** Bytes after their length. */
export const sized = (bytes: Uint8Array, width: number): Buffer =>
  Buffer.concat([uint(bytes.length, width), bytes])

/** Bits after their count. */
export const countedBits = (bits: Bits): Buffer => Buffer.concat([uint(bits.length, 2), packBits(bits)])

/** Reads untrusted bytes. Each value has one encoding only; anything else is a VerificationError. */
export class ByteReader {
  readonly #bytes: Buffer
  readonly #what: string
  #at = 0

  constructor(bytes: Uint8Array, what: string) {
    this.#bytes = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
    this.#what = what
  }

  get left(): number {
    return this.#bytes.length - this.#at
  }

  fail(reason: string): never {
    throw new VerificationError(`malformed ${this.#what}: ${reason}`)
  }

  take(length: number): Buffer {
    if (length > this.left) this.fail('it is cut short')
    this.#at += length
    return this.#bytes.subarray(this.#at - length, this.#at)
  }

  hex(length: number): string {
    return this.take(length).toString('hex')
  }

  uint(width: number, max = Infinity): number {
    const value = this.take(width).readUIntBE(0, width)
    if (value > max) this.fail(`${value} is over the limit of ${max}`)
    return value
  }

  sized(width: number, max?: number): Buffer {
    return this.take(this.uint(width, max))
  }

  countedBits(): Bits {
    const count = this.uint(2, KEY_BITS)
    const bytes = this.take(Math.ceil(count / 8))
    const filled = unpackBits(bytes, 8 * bytes.length)
    if (filled.includes('1', count)) this.fail('a path is not filled with zeros')
    return filled.slice(0, count)
  }

  end(): void {
    if (this.left > 0) this.fail('bytes follow its end')
  }
}
