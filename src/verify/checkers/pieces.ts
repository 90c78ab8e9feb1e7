import { createHash } from 'node:crypto'
import { lengthOf } from '../../util/ranges.js'
import { MiB } from '../../util/units.js'
import { cryptoName } from '../hashing/jobs.js'
import { hashJob } from '../hashing/pool.js'
import type { PieceHashes, Verifier } from '../types.js'
import { judge, judgeSpooled, requireWholeBlocks, sameBytes } from './verdict.js'

const widthOf = ({ algorithm }: PieceHashes): number => createHash(cryptoName(algorithm)).digest().length

/** Whether the list has one hash for each piece of a file of that size. */
export const piecesFit = (pieces: PieceHashes, size: number): boolean =>
  Math.ceil(size / pieces.length) * widthOf(pieces) === pieces.digests.length

/** Checks a file against a Metalink's piece hashes. */
export function pieceVerifier(pieces: PieceHashes, size: number): Verifier {
  const { algorithm, length, digests } = pieces
  const width = widthOf(pieces)
  const trustedOver = (offset: number, bytes: number): Uint8Array =>
    digests.subarray((offset / length) * width, Math.ceil((offset + bytes) / length) * width)
  return {
    size,
    blockSize: Math.min(length, size),
    blockAt(offset) {
      const start = offset - (offset % length)
      return { start, end: Math.min(size, start + length) }
    },
    async verify(offset, bytes) {
      requireWholeBlocks(this, offset, bytes.length)
      const actual = await hashJob({ algorithm, pieceLength: length, data: bytes })
      return judge(this, { offset, bytes }, { actual, trusted: trustedOver(offset, bytes.length), width })
    },
    verifySpooled(...args) {
      const [block] = args
      requireWholeBlocks(this, block.start, lengthOf(block))
      const hash = createHash(cryptoName(algorithm))
      return judgeSpooled(args, MiB, {
        update: (bytes) => void hash.update(bytes),
        matches: () => sameBytes(hash.digest(), trustedOver(block.start, lengthOf(block))),
      })
    },
  }
}
