// What callers can tie up before they have shown the secret. The oldest give way, so slow ones cannot shut the owner out.
import type { Duplex } from 'node:stream'
import { log } from '../../util/debug-log.js'
import { MiB } from '../../util/units.js'

export const MAX_CONNECTIONS = 256
/** Of requests and replies together. It takes four of the largest requests. */
export const MAX_HELD_BYTES = 36 * MiB
/** When all places are taken, a connection that has gone this long without the secret gives up its own. */
const GRACE_MS = 5000

/** The bytes of one message that are in memory. */
export interface Tally {
  /** Counts more. This may close connections to make room, its own among them. */
  add(bytes: number): void
  /** Counts them no longer. More may be added after that. */
  release(): void
}

export class Strangers {
  readonly #connections = new Set<Duplex>()
  /** When each connection came that has not shown the secret, the oldest first. */
  readonly #cameAt = new Map<Duplex, number>()
  /** In the order of their first bytes. */
  readonly #held = new Map<Tally, { connection: Duplex; bytes: number }>()
  #heldBytes = 0

  /** Closes the connection if there is no place for it. */
  admit(connection: Duplex): void {
    if (this.#connections.size >= MAX_CONNECTIONS) {
      const [oldest] = this.#cameAt
      if (!oldest || performance.now() - oldest[1] < GRACE_MS) return void connection.destroy()
      this.#close(oldest[0], 'its place is needed')
    }
    this.#connections.add(connection)
    this.#cameAt.set(connection, performance.now())
    connection.once('close', () => this.#forget(connection))
  }

  /** The connection has shown the secret, and keeps its place. */
  trust(connection: Duplex): void {
    this.#cameAt.delete(connection)
  }

  hold(connection: Duplex): Tally {
    const tally: Tally = {
      add: (bytes) => {
        if (!this.#connections.has(connection)) return
        this.#held.set(tally, { connection, bytes: bytes + (this.#held.get(tally)?.bytes ?? 0) })
        this.#heldBytes += bytes
        for (const oldest of this.#held.values()) {
          if (this.#heldBytes <= MAX_HELD_BYTES) break
          this.#close(oldest.connection, 'too many bytes are held')
        }
      },
      release: () => {
        this.#heldBytes -= this.#held.get(tally)?.bytes ?? 0
        this.#held.delete(tally)
      },
    }
    return tally
  }

  #close(connection: Duplex, why: string): void {
    log('notice', 'rpc', () => `closing a connection that has not shown the secret: ${why}`)
    this.#forget(connection)
    connection.destroy()
  }

  #forget(connection: Duplex): void {
    this.#connections.delete(connection)
    this.#cameAt.delete(connection)
    for (const [tally, held] of this.#held) if (held.connection === connection) tally.release()
  }
}

/** A chunk costs memory beyond its bytes, which matters when a body comes a byte at a time. */
export const costOf = (chunk: Buffer): number => chunk.length + 128
