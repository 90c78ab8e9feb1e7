// Swarm's two chunk hashes, on an outside Keccak.
import { keccak_256 } from '@noble/hashes/sha3.js'
import { bytesOf } from './words.js'

function binaryRoot(bytes: Uint8Array): Uint8Array {
  if (bytes.length === 32) return bytes
  const half = bytes.length / 2
  return keccak_256(Buffer.concat([binaryRoot(bytes.subarray(0, half)), binaryRoot(bytes.subarray(half))]))
}

export function referenceSwarmChunk(span: number, payload: Uint8Array, kind: 'plain' | 'bmt'): Buffer {
  const body = kind === 'bmt' ? binaryRoot(Buffer.concat([payload], 4096)) : payload
  return Buffer.from(keccak_256(Buffer.concat([bytesOf(span), body])))
}
