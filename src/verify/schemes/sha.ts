import { hash } from 'node:crypto'

/**
 * Puts the digest of `input` into `output`. One-shot hashing to a string is the quickest way through
 * `node:crypto` for short inputs: a Hash object or a Buffer for each would cost as much as the hashing.
 */
export function digestInto(algorithm: string, input: Uint8Array, output: Buffer, at: number): void {
  output.write(hash(algorithm, input, 'binary'), at, 'latin1')
}

/** Room for a prefix and data. The data is on a word boundary: any other copy from shared memory goes byte by byte. */
export const scratchFor = (prefix: number, data: number): Buffer =>
  Buffer.allocUnsafeSlow(16 + data).subarray(16 - prefix)
