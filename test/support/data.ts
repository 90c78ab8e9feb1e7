import { createCipheriv, createHash } from 'node:crypto'

/** Repeatable bytes that do not compress. */
export function randomData(size: number, seed: number | string = 0): Buffer {
  const key = createHash('sha256').update(String(seed)).digest()
  return createCipheriv('aes-256-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(size))
}

/** A copy with the byte at each offset inverted. */
export function damaged(data: Uint8Array, ...offsets: number[]): Buffer {
  const copy = Buffer.from(data)
  for (const offset of offsets) copy[offset] ^= 0xff
  return copy
}

export const sha256 = (data: Uint8Array): string => createHash('sha256').update(data).digest('hex')
