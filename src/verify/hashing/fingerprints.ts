// Recognises bytes that have matched their root before, in a fifth of the time that SHA-256 takes.
//
// A fingerprint is the GMAC of one cell of a file, under a random key. Neither the key nor a fingerprint ever leaves
// this process, so nobody who can change the file can make other bytes that pass, but by a chance of 2^-114.
import { createCipheriv, randomBytes } from 'node:crypto'
import type { ByteRange } from '../../util/ranges.js'
import { KiB } from '../../util/units.js'

export const CELL_BYTES = 256 * KiB
const TAG_BYTES = 16
const EMPTY_SLOT = new Uint8Array(TAG_BYTES)
/** All files share one table, of 16 MiB at most. Past 256 GiB, cells push each other out, and are checked by their root again. */
const SLOTS = 2 ** 20
/** Files start this far apart in the table: the golden ratio spreads any number of them evenly. */
const FILE_STRIDE = Math.floor(SLOTS * 0.618) | 1

/** Stands for the contents of one file. It is plain data, so that a hashing thread can be sent it. */
export interface Fingerprints {
  readonly key: Uint8Array
  readonly table: SharedArrayBuffer
  readonly file: number
}

let latest: Fingerprints | undefined

export function newFingerprints(): Fingerprints {
  latest = latest
    ? { ...latest, file: latest.file + 1 }
    : { key: new Uint8Array(randomBytes(16)), table: new SharedArrayBuffer(SLOTS * TAG_BYTES), file: 0 }
  return latest
}

/** The smallest run of cells that covers `range`. */
export const cellsOver = ({ start, end }: ByteRange): ByteRange => ({
  start: start - (start % CELL_BYTES),
  end: Math.ceil(end / CELL_BYTES) * CELL_BYTES,
})

function slotOf({ table, file }: Fingerprints, cell: number): Buffer {
  const place = ((file % SLOTS) * FILE_STRIDE + cell) % SLOTS
  return Buffer.from(table, place * TAG_BYTES, TAG_BYTES)
}

function tagOf({ key, file }: Fingerprints, cell: number, bytes: Uint8Array): Buffer {
  // The nonce names the file and the cell, so a fingerprint is of no use for another that comes to the same slot.
  const nonce = Buffer.alloc(12)
  nonce.writeUIntBE(file, 0, 6)
  nonce.writeUIntBE(cell, 6, 6)
  const gmac = createCipheriv('aes-128-gcm', key, nonce).setAAD(bytes)
  gmac.final()
  return gmac.getAuthTag()
}

/** The number and the bytes of each cell that lies whole in `bytes`. */
function cellsIn(offset: number, bytes: Uint8Array): [number, Uint8Array][] {
  const cells: [number, Uint8Array][] = []
  for (let cell = Math.ceil(offset / CELL_BYTES); (cell + 1) * CELL_BYTES <= offset + bytes.length; cell++) {
    const start = cell * CELL_BYTES - offset
    cells.push([cell, bytes.subarray(start, start + CELL_BYTES)])
  }
  return cells
}

/** Only for bytes that have just matched the file's root, or that the root is being made from. */
export function remember(fingerprints: Fingerprints, offset: number, bytes: Uint8Array): void {
  for (const [cell, part] of cellsIn(offset, bytes))
    slotOf(fingerprints, cell).set(tagOf(fingerprints, cell, part))
}

/** Whether `bytes` are whole cells, and each is as it was when it was remembered. */
export function recognises(fingerprints: Fingerprints, offset: number, bytes: Uint8Array): boolean {
  const cells = cellsIn(offset, bytes)
  if (cells.length === 0 || cells.length * CELL_BYTES !== bytes.length) return false
  return cells.every(([cell, part]) => {
    const slot = slotOf(fingerprints, cell)
    return !slot.equals(EMPTY_SLOT) && slot.equals(tagOf(fingerprints, cell, part))
  })
}
