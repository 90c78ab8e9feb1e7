import { createPrivateKey, createPublicKey, sign, verify } from 'node:crypto'
import { VerificationError } from '../../util/errors.js'
import { ByteReader, fromHex, uint } from './bytes.js'
import { ALL_KEYS } from './keys.js'
import { BLAKE2S, type TreeRoot } from './nodes.js'

const VERSION = 1
const CONTEXT = Buffer.from('rootget signed root\0')
const SIGNATURE_BYTES = 64
export const SIGNING_KEY_BYTES = 32
// What DER puts before a raw Ed25519 key (RFC 8410).
const PKCS8 = fromHex('302e020100300506032b657004220420')
const SPKI = fromHex('302a300506032b6570032100')

export interface Signer {
  /** Ed25519. */
  sign(message: Uint8Array): Uint8Array | Promise<Uint8Array>
}

/** The root of a tree over all keys, as its owner vouches for it. A key signs for one tree only. */
export interface SignedRoot {
  /** A later root has a higher number. */
  readonly sequence: number
  readonly root: TreeRoot
  /** All of it, with the signature. */
  readonly bytes: Uint8Array
}

export function signerOf(seed: Uint8Array): Signer & { publicKey: Uint8Array } {
  const key = createPrivateKey({ key: Buffer.concat([PKCS8, seed]), format: 'der', type: 'pkcs8' })
  return {
    publicKey: createPublicKey(key).export({ format: 'der', type: 'spki' }).subarray(SPKI.length),
    sign: (message) => sign(null, message, key),
  }
}

export async function signRoot(sequence: number, root: TreeRoot, signer: Signer): Promise<SignedRoot> {
  const body = Buffer.concat([uint(VERSION, 1), uint(sequence, 6), fromHex(root.hash)])
  return { sequence, root, bytes: Buffer.concat([body, await signer.sign(Buffer.concat([CONTEXT, body]))]) }
}

export function verifySignedRoot(bytes: Uint8Array, publicKey: Uint8Array): SignedRoot {
  const reader = new ByteReader(bytes, 'signed root')
  const version = reader.uint(1)
  if (version !== VERSION) reader.fail(`version ${version} is unknown`)
  const sequence = reader.uint(6)
  const root = { ...ALL_KEYS, hash: reader.hex(BLAKE2S.bytes) }
  const signature = reader.take(SIGNATURE_BYTES)
  reader.end()
  const message = Buffer.concat([CONTEXT, bytes.subarray(0, -SIGNATURE_BYTES)])
  const key = { key: Buffer.concat([SPKI, publicKey]), format: 'der', type: 'spki' } as const
  if (publicKey.length !== SIGNING_KEY_BYTES || !verify(null, message, key, signature)) {
    throw new VerificationError("the root's signature is wrong")
  }
  return { sequence, root, bytes }
}
