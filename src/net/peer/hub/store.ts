// What a hub keeps in memory for libp2p.
import { MemoryDatastore } from 'datastore-core/memory'
import { Key, type Pair, type Query } from 'interface-datastore'

const MAX_RECORDS = 500_000
/** kad-dht puts, deletes and queries provider records as `/dht/provider/FILE/PEER`. It never gets one by its key. */
const PROVIDERS = '/dht/provider/'
/** Value records, which rootget does not use, and of which anyone could store any number. */
const VALUES = '/dht/record/'

function recordOf(key: Key): { file: string; peer: string } | undefined {
  const text = key.toString()
  const cut = text.lastIndexOf('/')
  return text.startsWith(PROVIDERS) ? { file: text.slice(0, cut), peer: text.slice(cut + 1) } : undefined
}

/** Provider records are bounded, and kept by file, since a plain MemoryDatastore reads them all for each lookup. */
export class HubStore extends MemoryDatastore {
  readonly #providersOf = new Map<string, Map<string, Uint8Array>>()
  readonly #filesOf = new Map<string, Set<string>>()
  #count = 0

  override put(key: Key, value: Uint8Array): Key | Promise<Key> {
    const record = recordOf(key)
    if (!record) return key.toString().startsWith(VALUES) ? key : super.put(key, value)
    const { file, peer } = record
    const providers = this.#providersOf.get(file) ?? new Map<string, Uint8Array>()
    if (!providers.has(peer)) {
      if (this.#count >= MAX_RECORDS) return key
      this.#count++
    }
    this.#providersOf.set(file, providers.set(peer, value))
    this.#filesOf.set(peer, (this.#filesOf.get(peer) ?? new Set<string>()).add(file))
    return key
  }

  override delete(key: Key): void | Promise<void> {
    const record = recordOf(key)
    return record ? this.#drop(record.file, record.peer) : super.delete(key)
  }

  /** The base class filters what this yields by the query's prefix. */
  override async *_all(query: Query): AsyncGenerator<Pair> {
    const { prefix = '' } = query
    const isLookup = prefix.startsWith(PROVIDERS)
    if (!isLookup) yield* super._all(query)
    const files = isLookup ? [prefix] : PROVIDERS.startsWith(prefix) ? this.#providersOf.keys() : []
    for (const file of files) {
      for (const [peer, value] of this.#providersOf.get(file) ?? [])
        yield { key: new Key(`${file}/${peer}`), value }
    }
  }

  /** Drops the records of a peer that has left, which kad-dht would hand out for hours. */
  forget(peer: string): void {
    for (const file of this.#filesOf.get(peer) ?? []) this.#drop(file, peer)
  }

  #drop(file: string, peer: string): void {
    const providers = this.#providersOf.get(file)
    if (!providers?.delete(peer)) return
    this.#count--
    if (providers.size === 0) this.#providersOf.delete(file)
    const files = this.#filesOf.get(peer)
    files?.delete(file)
    if (files?.size === 0) this.#filesOf.delete(peer)
  }
}
