// The work that the hashing pool does, on whichever thread.
import { hash } from 'node:crypto'
import { statesAfter, type Walk } from '../chain/walk.js'
import { treeSchemeOf } from '../roots.js'
import { nodesOf, Shape } from '../trees/shape.js'
import type { ChecksumAlgorithm, SchemeName } from '../types.js'

interface TreeJob {
  readonly scheme: SchemeName
  readonly leafSize: number | undefined
  /** Infinity while a stream's end is unknown. */
  readonly size: number
  readonly offset: number
  readonly level: number
}

export type Job = { readonly data: Uint8Array } & (
  TreeJob | Walk | { readonly algorithm: ChecksumAlgorithm; readonly pieceLength: number }
)

/** A job whose data is in an open file, at its `offset`. */
export type FileJob = (TreeJob | Walk) & { readonly file: { readonly fd: number; readonly length: number } }

export const cryptoName = (algorithm: ChecksumAlgorithm): string => algorithm.replace('-', '')

/** The digest of each block of the job's data, joined. */
export function runJob(job: Job): Uint8Array {
  const { data } = job
  if ('starts' in job) return statesAfter(job, data)
  if ('scheme' in job) {
    const scheme = treeSchemeOf(job)
    return job.size === Infinity
      ? scheme.hashData(data, job.offset, job.level, Infinity)
      : nodesOf(new Shape(scheme, job.size), data, job.offset, job.level)
  }
  const digests: Buffer[] = []
  for (let at = 0; at < data.length; at += job.pieceLength) {
    digests.push(hash(cryptoName(job.algorithm), data.subarray(at, at + job.pieceLength), 'buffer'))
  }
  return Buffer.concat(digests)
}
