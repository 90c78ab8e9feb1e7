// The peers that a follower hears a catalogue from.
import { labelOf, type Contact } from '../../net/peer/discovery/addresses.js'
import { parseContacts, type PeerNetwork } from '../../net/peer/network.js'
import { isKeyFault } from '../../net/peer/wire/protocol.js'
import { inRange, keysUnder, type TreeKey } from '../../store/holdings/keys.js'
import type { NodeRef, PlacedNode } from '../../store/holdings/nodes.js'
import { Notifier, pause } from '../../util/async.js'
import { log, swallow } from '../../util/debug-log.js'
import {
  ExitCode,
  messageOf,
  NetworkError,
  NotFoundError,
  RootgetError,
  throwIfInterrupted,
  VerificationError,
} from '../../util/errors.js'
import { catalogId, type CatalogLink } from '../catalogue/link.js'
import { RemoteIndex, type Offer } from '../catalogue/remote.js'

const MAX_FOUND = 32
const FIRST_RETRY_MS = 250
const LAST_RETRY_MS = 15_000
/** A peer that has only just gone, or has yet to come, is called this often, so many times. */
const EAGER_RETRY_MS = 1000
const EAGER_TRIES = 300
/** A peer that answers at once with the root that we know is not asked again sooner than this. */
const POLL_GAP_MS = 100
/** A peer that was found, and not named, is dropped after this many failures in a row. */
const TRIES = 3

interface Feed {
  readonly remote: RemoteIndex
  offer?: Offer
  failure?: RootgetError
}

/** Waiting does not mend it. */
const isRefusal = ({ failure }: Feed): boolean =>
  failure !== undefined && (failure instanceof VerificationError || isKeyFault(failure))

export class Feeds {
  /** Tells of each new offer or failure. */
  readonly changed = new Notifier()
  readonly #feeds = new Map<string, Feed>()
  readonly #network: PeerNetwork
  readonly #link: CatalogLink
  readonly #signal: AbortSignal

  constructor(network: PeerNetwork, link: CatalogLink, signal: AbortSignal) {
    this.#network = network
    this.#link = link
    this.#signal = signal
    for (const contact of parseContacts(link.peers, 'peer')) this.#add(contact, true)
    const stop = network.seek(
      catalogId(link.publicKey),
      (id, addresses) =>
        addresses.length > 0 &&
        this.#feeds.size < link.peers.length + MAX_FOUND &&
        this.#add({ id, addresses }, false),
      () => this.newest() !== undefined,
    )
    signal.addEventListener('abort', stop, { once: true })
  }

  /** Some peer has neither answered nor failed yet. */
  get pending(): boolean {
    return [...this.#feeds.values()].some(({ offer, failure }) => !offer && !failure)
  }

  /** Every peer has lied, or wants another swarm key. */
  get isHopeless(): boolean {
    return this.#feeds.size > 0 && [...this.#feeds.values()].every(isRefusal)
  }

  newest(): Offer | undefined {
    return this.#answering()[0]?.offer
  }

  /** Why nobody offers the catalogue. */
  failure(): RootgetError {
    const failed = [...this.#feeds.values()].flatMap(({ remote, failure }) =>
      failure ? { remote, failure } : [],
    )
    const reasons = failed.slice(0, 5).map(({ remote, failure }) => `${remote.name}: ${failure.message}`)
    const message = `cannot get the catalogue: ${reasons.join('; ') || 'no peer was found'}`
    if (failed.some(({ failure }) => failure instanceof VerificationError))
      return new VerificationError(message)
    if (failed.length > 0 && failed.every(({ failure }) => isKeyFault(failure)))
      return new RootgetError(message, ExitCode.unauthorized)
    return failed.every(({ failure }) => failure instanceof NotFoundError)
      ? new NotFoundError(message)
      : new NetworkError(message)
  }

  /** The addresses of the peers whose shard has that key, or with none, of all. */
  holdersOf(key: TreeKey | undefined): string[] {
    return this.#answering()
      .filter(({ offer }) => key === undefined || inRange(key, offer.range))
      .flatMap(({ feed }) => feed.remote.addresses)
  }

  /** Asks one peer after another for what is still lacking. A node is known by its hash, so any peer's copy will do. */
  readonly fetch = async (refs: readonly NodeRef[]): Promise<PlacedNode[]> => {
    const found: PlacedNode[] = []
    let lacking = refs
    for (const { feed } of this.#answering()) {
      const { range } = feed.offer ?? {}
      const likely = lacking.filter(
        ({ prefix }) => range && keysUnder(prefix).start <= range.end && range.start <= keysUnder(prefix).end,
      )
      try {
        found.push(...(await feed.remote.nodes(catalogId(this.#link.publicKey), likely, this.#signal)))
      } catch (error) {
        throwIfInterrupted(this.#signal)
        this.#failed(feed, error)
      }
      const hashes = new Set(found.map(({ hash }) => hash))
      lacking = lacking.filter(({ hash }) => !hashes.has(hash))
    }
    return found
  }

  /** The newest root first. */
  #answering(): { feed: Feed; offer: Offer }[] {
    return [...this.#feeds.values()]
      .flatMap((feed) => (feed.offer ? { feed, offer: feed.offer } : []))
      .sort((a, b) => b.offer.signed.sequence - a.offer.signed.sequence)
  }

  #failed(feed: Feed, error: unknown): void {
    log('info', 'follow', () => `${feed.remote.name}: ${messageOf(error)}`)
    feed.offer = undefined
    feed.failure = error instanceof RootgetError ? error : new NetworkError(messageOf(error))
    this.changed.notify()
  }

  #add(contact: Contact, named: boolean): void {
    const key = contact.id ?? labelOf(contact)
    if (this.#feeds.has(key) || key === this.#network.libp2p.peerId.toString()) return
    const feed: Feed = { remote: new RemoteIndex(this.#network, contact) }
    this.#feeds.set(key, feed)
    void this.#listen(feed, named ? Infinity : TRIES)
      .catch(swallow)
      .then(() => this.#feeds.delete(key))
  }

  async #listen(feed: Feed, tries: number): Promise<void> {
    for (let failures = 0; failures < tries;) {
      try {
        const before = feed.offer
        const offer = await feed.remote.offer(
          this.#link.publicKey,
          before?.signed.sequence ?? 0,
          this.#signal,
        )
        Object.assign(feed, { offer, failure: undefined })
        failures = 0
        if (
          JSON.stringify([offer.signed.sequence, offer.range]) !==
          JSON.stringify([before?.signed.sequence, before?.range])
        ) {
          this.changed.notify()
        }
      } catch (error) {
        throwIfInterrupted(this.#signal)
        this.#failed(feed, error)
        failures++
      }
      await pause(
        this.#signal,
        failures
          ? Math.min(
              failures < EAGER_TRIES && !isRefusal(feed) ? EAGER_RETRY_MS : LAST_RETRY_MS,
              FIRST_RETRY_MS * 2 ** failures,
            )
          : POLL_GAP_MS,
      )
    }
  }
}
