// Gathers the small files that are wanted at about the same time into batches.
import { deferred, type Deferred } from '../../../util/async.js'
import { log } from '../../../util/debug-log.js'
import { messageOf } from '../../../util/errors.js'
import { hashBytes } from '../../../verify/hashing/files.js'
import { schemeOf } from '../../../verify/roots.js'
import type { Root } from '../../../verify/types.js'
import { isFault } from '../../source.js'
import { labelOf, type Contact } from '../discovery/addresses.js'
import type { PeerNetwork } from '../network.js'
import { askBatch, batchLength, type AskOptions } from './ask.js'
import { MAX_ITEM_BYTES } from './messages.js'

const BATCHES_AT_ONCE = 4

export interface Content {
  readonly root: Root
  readonly size: number
}

interface Wanted extends Content {
  readonly outcome: Deferred<Uint8Array | undefined>
}

export const isContent = (bytes: Uint8Array, { root, size }: Content): boolean =>
  bytes.length === size && !(size === 0 && schemeOf(root).isList) && hashBytes(bytes, root).urn === root.urn

export class SmallContents {
  readonly #waiting: Wanted[] = []
  /** Peers that have no batches, or have sent a wrong content. */
  readonly #passedOver = new Set<string>()
  #running = 0
  #turn = 0

  /** `contacts` gives the peers that are worth asking now. */
  constructor(
    private readonly network: PeerNetwork,
    private readonly contacts: () => readonly Contact[],
    private readonly options: AskOptions,
  ) {}

  /** The bytes, checked against the root. Nothing if no peer gave them in a batch: download the file in the usual way. */
  get({ root, size }: Content): Promise<Uint8Array | undefined> {
    if (size > MAX_ITEM_BYTES) return Promise.resolve(undefined)
    const outcome = deferred<Uint8Array | undefined>()
    if (this.#waiting.push({ root, size, outcome }) === 1) setImmediate(() => this.#advance())
    return outcome.promise
  }

  #advance(): void {
    while (this.#running < BATCHES_AT_ONCE && this.#waiting.length > 0) {
      const batch = this.#waiting.splice(0, batchLength(this.#waiting))
      this.#running++
      void this.#fetch(batch).finally(() => {
        for (const { outcome } of batch) outcome.resolve(undefined)
        this.#running--
        this.#advance()
      })
    }
  }

  async #fetch(batch: readonly Wanted[]): Promise<void> {
    const contacts = this.contacts().filter((contact) => !this.#passedOver.has(labelOf(contact)))
    const first = this.#turn++ % Math.max(1, contacts.length)
    let rest = batch
    for (const contact of [...contacts.slice(first), ...contacts.slice(0, first)]) {
      if (rest.length === 0 || this.options.signal.aborted) return
      try {
        rest = await this.#ask(contact, rest)
      } catch (error) {
        log('info', 'peer', () => `no batch from ${labelOf(contact)}: ${messageOf(error)}`)
        if (isFault(error, 'refused')) this.#passedOver.add(labelOf(contact))
      }
    }
  }

  /** Returns those that are still wanted. */
  async #ask(contact: Contact, batch: readonly Wanted[]): Promise<Wanted[]> {
    const urns = batch.map(({ root }) => root.urn)
    const maxBytes = batch.reduce((sum, { size }) => sum + size, 0)
    const contents = await askBatch(this.network, contact, { urns, maxBytes }, this.options)
    return batch.filter((wanted, index) => {
      const bytes = contents[index]
      const isGood = bytes !== undefined && isContent(bytes, wanted)
      if (isGood) wanted.outcome.resolve(bytes)
      else if (bytes) this.#passedOver.add(labelOf(contact))
      return !isGood
    })
  }
}
