// The work that the hashing pool does, on whichever thread.
import { hash } from 'node:crypto'
import { statesAfter, type Walk } from '../chain/walk.js'
import { lanesForBoth, walkWithLeaves } from '../chain/with-leaves.js'
import { treeSchemeOf } from '../roots.js'
import { nodesOf, Shape } from '../trees/shape.js'
import type { ChecksumAlgorithm, SchemeName } from '../types.js'
import { remember, type Fingerprints } from './fingerprints.js'

interface TreeJob {
  readonly scheme: SchemeName
  readonly leafSize: number | undefined
  /** Infinity while a stream's end is unknown. */
  readonly size: number
  readonly offset: number
  readonly level: number
}

/** For a file whose root is being made, and which will be served: its data is to be remembered there. */
interface Remembering {
  readonly fingerprints?: Fingerprints
}

/** A walk from one state on. Its digests are the states, and then the nodes of `tree` over the same bytes. */
export type Recording = Walk &
  Remembering & { readonly tree?: Pick<TreeJob, 'scheme' | 'leafSize' | 'level'> }

export type Job = { readonly data: Uint8Array } & (
  | (TreeJob & Remembering)
  | Recording
  | { readonly algorithm: ChecksumAlgorithm; readonly pieceLength: number }
)

/** A job whose data is in an open file, at its `offset`. */
export type FileJob = TreeJob &
  Remembering & { readonly file: { readonly fd: number; readonly length: number } }

/** A recording of more of an open file than a buffer should hold. */
export type StretchJob = Recording & { readonly stretch: { readonly fd: number; readonly length: number } }

export const cryptoName = (algorithm: ChecksumAlgorithm): string => algorithm.replace('-', '')

function hashTree(job: TreeJob & Remembering, data: Uint8Array): Uint8Array {
  const scheme = treeSchemeOf(job)
  if (job.fingerprints) remember(job.fingerprints, job.offset, data)
  return job.size === Infinity
    ? scheme.hashData(data, job.offset, job.level, Infinity)
    : nodesOf(new Shape(scheme, job.size), data, job.offset, job.level)
}

export function record(job: Recording, data: Uint8Array): [states: Uint8Array, nodes: Uint8Array] {
  const { tree, size, offset, fingerprints } = job
  if (fingerprints) remember(fingerprints, offset, data)
  const lanes = tree?.scheme === 'fuchsia' && tree.level === 0 ? lanesForBoth(job, data.length) : undefined
  if (lanes) return walkWithLeaves(lanes, job, data)
  return [statesAfter(job, data), tree ? hashTree({ ...tree, size, offset }, data) : new Uint8Array(0)]
}

/** The digest of each block of the job's data, joined. */
export function runJob(job: Job): Uint8Array {
  const { data } = job
  if ('starts' in job) return Buffer.concat(record(job, data))
  if ('scheme' in job) return hashTree(job, data)
  const digests: Buffer[] = []
  for (let at = 0; at < data.length; at += job.pieceLength) {
    digests.push(hash(cryptoName(job.algorithm), data.subarray(at, at + job.pieceLength), 'buffer'))
  }
  return Buffer.concat(digests)
}
