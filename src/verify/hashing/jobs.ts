// The work that the hashing pool does, on whichever thread.
import { hash } from 'node:crypto'
import { statesAfter, type Walk } from '../chain/walk.js'
import { treeSchemeOf } from '../roots.js'
import { nodesOf, Shape } from '../trees/shape.js'
import type { ChecksumAlgorithm, SchemeName } from '../types.js'
import { remember, type Fingerprints } from './fingerprints.js'

export interface TreeJob {
  readonly scheme: SchemeName
  readonly leafSize: number | undefined
  /** Infinity while a stream's end is unknown. */
  readonly size: number
  readonly offset: number
  readonly level: number
}

/** Its digests are the states, and then the nodes of the tree. */
type WalkJob = Walk & { readonly tree?: TreeJob }

export type Job = { readonly data: Uint8Array } & (
  TreeJob | WalkJob | { readonly algorithm: ChecksumAlgorithm; readonly pieceLength: number }
)

/** A job whose data is in an open file, at its `offset`. */
export type FileJob = (TreeJob | WalkJob) & {
  readonly file: { readonly fd: number; readonly length: number }
  /** The file's root is being made, and it will be served: the data is to be remembered there. */
  readonly fingerprints?: Fingerprints
}

export const cryptoName = (algorithm: ChecksumAlgorithm): string => algorithm.replace('-', '')

/** The digest of each block of the job's data, joined. */
export function runJob(job: Job & Pick<FileJob, 'fingerprints'>): Uint8Array {
  const { data } = job
  if (job.fingerprints && 'offset' in job) remember(job.fingerprints, job.offset, data)
  if ('starts' in job) {
    const states = statesAfter(job, data)
    return job.tree ? Buffer.concat([states, runJob({ ...job.tree, data })]) : states
  }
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
