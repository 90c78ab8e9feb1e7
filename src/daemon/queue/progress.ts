// A download's progress in a size that does not depend on the file's.
import type { MapEntry } from '../../download/types.js'
import { lengthOf, RangeSet } from '../../util/ranges.js'
import { MiB } from '../../util/units.js'
import { Cell } from '../views.js'

/** Whole rows at 64, 48 and 32 columns. */
export const MAP_CELLS = 384
/** AriaNg hides a map of more than 10,240 pieces. */
const MAX_PIECES = 4096

export function piecesFor(size: number): { length: number; count: number } {
  let length = MiB
  while (size / length > MAX_PIECES) length *= 2
  return { length, count: Math.ceil(size / length) }
}

/** aria2's bitfield: hex, with the first piece in the top bit. */
export function bitfieldOf(map: readonly MapEntry[], size: number): string {
  const held = new RangeSet(map)
  const { length, count } = piecesFor(size)
  const bits = Buffer.alloc(Math.ceil(count / 8))
  for (let piece = 0; piece < count; piece++) {
    const start = piece * length
    if (!held.covers({ start, end: Math.min(size, start + length) })) continue
    bits[piece >> 3] = bits.readUInt8(piece >> 3) | (0x80 >> (piece & 7))
  }
  return bits.toString('hex')
}

/** A cell counts as missing until half of it is there. */
export function cellsOf(map: readonly MapEntry[], size: number): number[] {
  const width = size / MAP_CELLS
  const shares = Array.from({ length: MAP_CELLS }, () => new Map<number, number>())
  for (const { start, end, source = Cell.onDisk } of map) {
    for (let cell = Math.floor(start / width); cell < MAP_CELLS && cell * width < end; cell++) {
      const bytes = lengthOf({ start: Math.max(start, cell * width), end: Math.min(end, (cell + 1) * width) })
      const share = shares[cell]
      share?.set(source, (share.get(source) ?? 0) + bytes)
    }
  }
  return shares.map((share) => {
    const ranked = [...share].sort((a, b) => b[1] - a[1])
    const held = ranked.reduce((sum, [, bytes]) => sum + bytes, 0)
    return ranked[0] && held >= width / 2 ? ranked[0][0] : Cell.missing
  })
}
