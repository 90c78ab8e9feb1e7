import type { Source } from '../../source.js'
import { labelOf, type Connection } from '../wire/connection.js'
import { TorrentPeerSource } from './peer-source.js'

/** Past this, new peers are only uploaded to. */
export const MAX_SOURCES = 5000
/** A host that calls under more ids than this takes over its earlier sources, with what is held against them. */
const SOURCES_PER_HOST = 8

interface Known {
  readonly source: TorrentPeerSource
  id: Buffer
  /** Where it listens. */
  port: number | undefined
}

/** Knows a peer again by its host, and its port or its id, so that it stays one source. */
export class Sources {
  readonly #byHost = new Map<string, Known[]>()
  readonly #byConnection = new WeakMap<Connection, Known>()
  #count = 0

  constructor(
    private readonly size: () => number | undefined,
    private readonly onSource: (source: Source) => void,
  ) {}

  attach(connection: Connection): void {
    const { remote, address, greeting } = connection
    const all = this.#byHost.get(remote.host) ?? []
    const idle = all.filter(({ source }) => !source.isConnected)
    const earlier =
      idle.find(({ port }) => port !== undefined && port === address?.port) ??
      idle.find(({ id }) => id.equals(greeting.id)) ??
      (!address && all.length >= SOURCES_PER_HOST ? idle[0] : undefined)
    if (!earlier && this.#count >= MAX_SOURCES) return
    const source = earlier?.source ?? new TorrentPeerSource(labelOf(remote), this.size)
    const known = earlier ?? { source, id: greeting.id, port: undefined }
    known.id = greeting.id
    this.#byConnection.set(connection, known)
    source.attach(connection)
    this.refresh(connection)
    if (earlier) return
    this.#byHost.set(remote.host, [...all, known])
    this.#count++
    this.onSource(source)
  }

  /** Takes over what the peer has said since. */
  refresh(connection: Connection): void {
    const known = this.#byConnection.get(connection)
    const { address } = connection
    if (!known) return
    if (address && address.port !== known.port) {
      known.port = address.port
      known.source.label = labelOf(address)
    }
    known.source.refresh()
  }
}
