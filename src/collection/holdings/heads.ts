// A head is the trusted part of a stored tree. It lives in a file of its own, outside the database.
import { fromHex } from '../../store/holdings/bytes.js'
import { cutTree } from '../../store/holdings/reshape.js'
import { BLAKE2S, type PlacedNode, type TreeRoot } from '../../store/holdings/nodes.js'
import { decodeProof, encodeProof, type Proof, trailFrom } from '../../store/holdings/proof.js'
import { type SignedRoot, verifySignedRoot } from '../../store/holdings/signed-root.js'
import { readIfPresent, replaceFile } from '../../util/disk.js'
import { fileError, FormatError, messageOf, VerificationError } from '../../util/errors.js'

const VERSION = 1

/** A tree, or one range of it, that the signed root vouches for. */
export interface Snapshot {
  readonly signed: SignedRoot
  /** What the database holds: the signed root itself, or the tree that is split from it. */
  readonly root: TreeRoot
  /** For a copy: the proofs of the first and last key of its range, which show that nothing is left out. */
  readonly edges: readonly Proof[]
  /** The nodes of those proofs, and of the split, by hash. */
  readonly spine: ReadonlyMap<string, PlacedNode>
}

export interface Head {
  readonly publicKey: Uint8Array
  /** The highest number signed or seen. It outlives the tree, so that a rebuilt one cannot go back. */
  readonly sequence: number
  readonly snapshot?: Snapshot
}

/** Verifies the `edges`, if there are any, and splits off the keys between them. */
export function snapshotOf(signed: SignedRoot, edges: readonly Proof[] = []): Snapshot {
  const [first, last] = edges
  if (!first || !last) return { signed, root: signed.root, edges, spine: new Map() }
  const trails = edges.map((proof) => trailFrom(signed.root, proof.key, proof, BLAKE2S))
  const { root, nodes } = cutTree({ start: first.key, end: last.key }, trails, BLAKE2S)
  return {
    signed,
    root,
    edges,
    spine: new Map([...trails.flat(), ...nodes].map((node) => [node.hash, node])),
  }
}

interface HeadFile {
  version: number
  publicKey: string
  sequence: number
  signed?: string
  edges?: string[]
}

const hex = (bytes: Uint8Array): string => Buffer.from(bytes).toString('hex')

export async function writeHead(path: string, { publicKey, sequence, snapshot }: Head): Promise<void> {
  const file: HeadFile = {
    version: VERSION,
    publicKey: hex(publicKey),
    sequence,
    signed: snapshot && hex(snapshot.signed.bytes),
    edges: snapshot?.edges.map((proof) => hex(encodeProof(proof))),
  }
  await replaceFile(path, `${JSON.stringify(file)}\n`).catch((error: unknown) => {
    throw fileError(error, `write ${path}`)
  })
}

/** A damaged file is a VerificationError. */
export async function readHead(path: string): Promise<Head | undefined> {
  const text = (await readIfPresent(path))?.toString()
  if (text === undefined) return undefined
  try {
    const file = JSON.parse(text) as HeadFile
    if (file.version > VERSION) throw new FormatError(`${path} was written by a newer rootget`)
    const publicKey = fromHex(file.publicKey)
    const signed = file.signed === undefined ? undefined : verifySignedRoot(fromHex(file.signed), publicKey)
    if (!(file.sequence >= (signed?.sequence ?? 0))) throw new Error('its number is wrong')
    const edges = file.edges?.map((proof) => decodeProof(fromHex(proof)))
    return { publicKey, sequence: file.sequence, snapshot: signed && snapshotOf(signed, edges) }
  } catch (cause) {
    if (cause instanceof FormatError) throw cause
    throw new VerificationError(`the signed root in ${path} is damaged: ${messageOf(cause)}`, { cause })
  }
}
