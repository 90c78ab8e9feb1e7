// Decides which peers are uploaded to. It has no clock of its own.

/** Peers that are uploaded to at once. One of the slots goes round, so that a newcomer can show what it gives. */
export const UPLOAD_SLOTS = 8
export const ROUND_MS = 10_000
const ROUNDS_PER_OPTIMISM = 3

export interface Taker {
  readonly isInterested: boolean
  readonly requester: { readonly meter: { readonly total: number } }
  readonly uploader: { readonly isChoking: boolean; setChoking(isChoking: boolean): void }
}

interface Account {
  /** The last round in which it had a slot. A newcomer waits behind those that are waiting already. */
  servedIn: number
  /** What it had given us when this round began. */
  givenBefore: number
}

export class Choker {
  readonly #accounts = new Map<Taker, Account>()
  /** Those that hold a slot. */
  #served = new Set<Taker>()
  #optimistic: Taker | undefined
  #round = 0

  add(peer: Taker): void {
    this.#accounts.set(peer, { servedIn: this.#round - 0.5, givenBefore: 0 })
  }

  remove(peer: Taker): void {
    this.#accounts.delete(peer)
    this.fill()
  }

  /** Gives out free slots at once. Call it when a peer's interest changes. */
  fill(): void {
    const waiting = this.#inTurn()
    const kept = waiting.filter((peer) => this.#served.has(peer))
    this.#serve([...kept, ...waiting])
  }

  /** Deals the slots again: first to those that gave most in the last round, then in turn. A seed only goes in turn. */
  nextRound(): void {
    const gifts = new Map<Taker, number>()
    for (const [peer, account] of this.#accounts) {
      const { total } = peer.requester.meter
      gifts.set(peer, total - account.givenBefore)
      account.givenBefore = total
      if (this.#served.has(peer)) account.servedIn = this.#round
    }
    const giftOf = (peer: Taker): number => gifts.get(peer) ?? 0
    const waiting = this.#inTurn()
    const givers = waiting
      .filter((peer) => giftOf(peer) > 0)
      .sort((a, b) => giftOf(b) - giftOf(a))
      .slice(0, UPLOAD_SLOTS - 1)
    const others = waiting.filter((peer) => !givers.includes(peer))
    const stays = ++this.#round % ROUNDS_PER_OPTIMISM !== 0 && givers.length > 0
    this.#optimistic = others.find((peer) => stays && peer === this.#optimistic) ?? others[0]
    this.#serve([...givers, ...(this.#optimistic ? [this.#optimistic] : []), ...others])
  }

  /** The interested, with those that have waited longest first. */
  #inTurn(): Taker[] {
    return [...this.#accounts]
      .filter(([peer]) => peer.isInterested)
      .sort(([, a], [, b]) => a.servedIn - b.servedIn)
      .map(([peer]) => peer)
  }

  /** One that has lost interest stays unchoked while there is room, since it often regains it at once. */
  #serve(preferred: readonly Taker[]): void {
    const peers = [...this.#accounts.keys()]
    const idle = peers.filter(({ isInterested, uploader }) => !isInterested && !uploader.isChoking)
    this.#served = new Set([...new Set([...preferred, ...idle])].slice(0, UPLOAD_SLOTS))
    for (const peer of peers) peer.uploader.setChoking(!this.#served.has(peer))
  }
}
