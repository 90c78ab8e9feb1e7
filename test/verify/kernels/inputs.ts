// Inputs that sit on the kernels' boundaries.
import fc from 'fast-check'
import { randomData } from '../../support/data.js'

/** How much a kernel takes in with one call. */
export const WINDOW = 64 * 1024

export const hex = (bytes: Uint8Array) => Buffer.from(bytes).toString('hex')

export const joined = (digests: Uint8Array[]) => hex(Buffer.concat(digests))

export const upTo = (last: number) => Array.from({ length: last + 1 }, (_, size) => size)

export const around = (...sizes: number[]) => sizes.flatMap((size) => [size - 1, size, size + 1])

/** Views at any alignment, whose length is close to a multiple of `unit`. */
export const dataNear = (unit: number, mostUnits: number) =>
  fc
    .tuple(fc.nat(mostUnits), fc.integer({ min: -70, max: 70 }), fc.nat(15), fc.nat())
    .map(([units, excess, offset, seed]) =>
      randomData(offset + Math.max(0, units * unit + excess), seed).subarray(offset),
    )

/** The row above `row`, with an odd last node promoted. */
export function rowAbove(
  row: Uint8Array,
  digestBytes: number,
  parent: (left: Uint8Array, right: Uint8Array) => Uint8Array,
) {
  const above = []
  for (let at = 0; at < row.length; at += 2 * digestBytes) {
    const left = row.subarray(at, at + digestBytes)
    const right = row.subarray(at + digestBytes, at + 2 * digestBytes)
    above.push(right.length > 0 ? parent(left, right) : left)
  }
  return joined(above)
}
