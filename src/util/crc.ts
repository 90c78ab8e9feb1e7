/** zlib's, which is loaded late: most downloads do without. */
export const crc32 = (bytes: Uint8Array, earlier?: number): number =>
  process.getBuiltinModule('node:zlib').crc32(bytes, earlier)

/** CRC-32's polynomial. In its order of bits, the highest bit is the constant term. */
const POLYNOMIAL = 0xedb88320
const ONE = 0x80000000
const X_TO_THE_8 = ONE >>> 8

function multiply(a: number, b: number): number {
  let product = 0
  for (let bit = ONE; bit !== 0; bit >>>= 1) {
    if (a & bit) product ^= b
    b = b & 1 ? (b >>> 1) ^ POLYNOMIAL : b >>> 1
  }
  return product >>> 0
}

/**
 * What `bytes` add to the CRC of a file in which `after` more bytes follow them. A CRC is linear, so the shares
 * of a file's parts can be joined by XOR, in any order and however the file was cut up.
 */
export function crcShare(bytes: Uint8Array, after: number): number {
  // zlib inverts the register before and after. This undoes both.
  let share = ~crc32(bytes, 0xffffffff) >>> 0
  let factor = X_TO_THE_8
  for (let rest = after; rest > 0; rest = Math.floor(rest / 2)) {
    if (rest % 2 === 1) share = multiply(share, factor)
    factor = multiply(factor, factor)
  }
  return share
}
