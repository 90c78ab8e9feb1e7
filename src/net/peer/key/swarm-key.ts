// What is derived from a swarm key. See "A swarm key" in docs/protocol.md.
import { createHmac, scrypt, timingSafeEqual } from 'node:crypto'
import type { Parties } from '../wire/protocol.js'

export const KEY_PROOF_BYTES = 32

/** Nodes share nothing but the key, so the salt is the same for all. */
const SALT = 'rootget/1 swarm key'
/** The key may be a password, and whoever sees a proof or a DHT record can test guesses. Each takes 16 MiB. */
const COST = { N: 2 ** 14, r: 8, p: 1 }

export class SwarmKey {
  readonly #secret: Buffer

  private constructor(secret: Buffer) {
    this.#secret = secret
  }

  /** `text` has passed `swarmKeyIn`. */
  static derive(text: string): Promise<SwarmKey> {
    return new Promise((resolve, reject) => {
      scrypt(text, SALT, 32, COST, (error, secret) => (error ? reject(error) : resolve(new SwarmKey(secret))))
    })
  }

  /** What stands for a URN, or a catalogue's id, in the DHT. */
  alias(name: string): string {
    return this.#mac(`rootget/1 alias ${name}`).toString('hex')
  }

  /** Shows that one party has the key. It is of no use in another role, or between other peers. */
  proof(role: keyof Parties, { downloader, server }: Parties): Buffer {
    return this.#mac(`rootget/1 member ${role} ${downloader} ${server}`)
  }

  isProof(proof: Uint8Array, role: keyof Parties, parties: Parties): boolean {
    return proof.length === KEY_PROOF_BYTES && timingSafeEqual(proof, this.proof(role, parties))
  }

  #mac(text: string): Buffer {
    return createHmac('sha256', this.#secret).update(text).digest()
  }
}
