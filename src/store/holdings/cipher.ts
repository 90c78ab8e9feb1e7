import { xchacha20poly1305 } from '@noble/ciphers/chacha.js'
import { randomBytes } from 'node:crypto'
import { UsageError, VerificationError } from '../../util/errors.js'

export const LEAF_KEY_BYTES = 32
const NONCE_BYTES = 24
const TAG_BYTES = 16

/** What encryption adds to a record. A value of just this length is a deleted record, as anyone can see. */
export const SEAL_BYTES = NONCE_BYTES + TAG_BYTES

/** Turns records into the values that leaves store, and back. */
export interface LeafCipher {
  seal(record: Uint8Array): Uint8Array
  open(value: Uint8Array): Uint8Array
}

/** XChaCha20-Poly1305 under a 32-byte key. A value is the ciphertext, then its random nonce. */
export function leafCipher(key: Uint8Array): LeafCipher {
  if (key.length !== LEAF_KEY_BYTES) {
    throw new UsageError(`a leaf key has ${LEAF_KEY_BYTES} bytes, not ${key.length}`)
  }
  return {
    seal(record) {
      const nonce = randomBytes(NONCE_BYTES)
      const value = new Uint8Array(record.length + SEAL_BYTES)
      value.set(xchacha20poly1305(key, nonce).encrypt(record))
      value.set(nonce, record.length + TAG_BYTES)
      return value
    },
    open(value) {
      try {
        return xchacha20poly1305(key, value.subarray(-NONCE_BYTES)).decrypt(value.subarray(0, -NONCE_BYTES))
      } catch (cause) {
        throw new VerificationError('a record does not decrypt with the leaf key', { cause })
      }
    },
  }
}
