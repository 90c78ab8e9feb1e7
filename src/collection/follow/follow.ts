import { setMaxListeners } from 'node:events'
import { realpath } from 'node:fs/promises'
import type { Client } from '../../client.js'
import { treeKey } from '../../store/holdings/keys.js'
import { MissingNodeError } from '../../store/holdings/storage.js'
import { ignore } from '../../util/async.js'
import { swallow } from '../../util/debug-log.js'
import { disk } from '../../util/disk.js'
import {
  fileError,
  NetworkError,
  RootgetError,
  throwIfInterrupted,
  UsageError,
  VerificationError,
} from '../../util/errors.js'
import { countText } from '../../util/format.js'
import { CatalogCopy } from '../catalogue/copy.js'
import { Feeds } from './feeds.js'
import { FollowedFolder, type FolderOptions } from './followed-folder.js'
import { REVIEW_MS, type Holdings } from '../holdings/holdings.js'
import { catalogId, formatCatalogLink, parseCatalogLink } from '../catalogue/link.js'
import { shardRange, type Shard } from '../catalogue/shard.js'

/** How long the other peers may take, once one has answered; and how long one is looked for. */
const GATHER_MS = 3000
const SEARCH_MS = 30_000
const FIRST_RETRY_MS = 500
const LAST_RETRY_MS = 60_000
/** Rounds in a row that `once` tries: the publisher may have moved on, or a peer may be still fetching. */
const ONCE_TRIES = 3
const FAILURES_NOTED = 10

export interface FollowOptions {
  readonly dir: string
  readonly shard?: Shard
  /** Peers to ask beside those of the link. */
  readonly peers?: readonly string[]
  readonly once?: boolean
  readonly delete?: boolean
  readonly signal: AbortSignal
  readonly onFile?: FolderOptions['onFile']
  /** The folder equals the catalogue, for the first time or after a change. */
  readonly onCaughtUp?: (state: { files: number; sequence: number }) => void
  readonly onNote?: (text: string) => void
}

export interface Following {
  /** Without `once`, it ends only when it is stopped. */
  readonly done: Promise<void>
  /** The catalogue's link, with this node's addresses. */
  link(): string
  stop(): Promise<void>
}

/** Keeps a folder equal to a catalogue, or to one shard of it, and serves both onward. */
export async function follow(
  client: Client,
  holdings: Holdings,
  text: string,
  options: FollowOptions,
): Promise<Following> {
  const { once, onNote = ignore } = options
  const given = parseCatalogLink(text)
  const link = { ...given, peers: [...given.peers, ...(options.peers ?? [])] }
  const range = shardRange(options.shard)
  const network = await client.network()
  if (link.peers.length === 0 && !network.discovers) {
    throw new UsageError('the link names no peer: give --peer, --bootstrap or --lan')
  }
  const dir = await disk
    .makeFolder(options.dir)
    .then(() => realpath(options.dir))
    .catch((error: unknown) => Promise.reject(fileError(error, `make the folder ${options.dir}`)))
  const stopping = new AbortController()
  const signal = AbortSignal.any([options.signal, stopping.signal])
  setMaxListeners(0, signal)
  const { state, service } = holdings.index!
  const catalog = catalogId(link.publicKey)
  const feeds = new Feeds(network, link, signal)
  const copy = new CatalogCopy(state, link)
  const folder = new FollowedFolder(client, holdings, {
    ...{ dir, catalog, signal, delete: options.delete ?? false, onFile: options.onFile ?? ignore },
    peersFor: ({ urn }) => feeds.holdersOf(treeKey(urn, link.leafKey)),
  })

  async function gather(): Promise<void> {
    const startedAt = performance.now()
    for (let answeredAt = Infinity; ; await feeds.changed.next(signal, FIRST_RETRY_MS)) {
      const now = performance.now()
      if (feeds.newest()) answeredAt = Math.min(answeredAt, now)
      const searching = network.discovers && !feeds.newest() && now - startedAt < SEARCH_MS
      if (now - answeredAt > GATHER_MS || !(feeds.pending || searching)) return
    }
  }

  /** Returns what went wrong. */
  async function round(): Promise<RootgetError[]> {
    const offer = feeds.newest()
    if (!offer) return [feeds.failure()]
    try {
      folder.update(await copy.update(offer.signed, range, feeds.fetch))
    } catch (error) {
      throwIfInterrupted(signal)
      if (error instanceof MissingNodeError) {
        return [
          feeds.newest()
            ? new NetworkError('no peer has all of the catalogue that this shard needs')
            : feeds.failure(),
        ]
      }
      if (!(error instanceof RootgetError)) throw error
      if (error instanceof VerificationError && offer.signed.sequence >= copy.sequence) {
        copy.drop()
        folder.forgetListing()
      }
      return [error]
    }
    return folder.round()
  }

  async function run(): Promise<void> {
    folder.update({ removed: [], added: await copy.load(signal, onNote) })
    const withdraw = service.offer(catalog, copy)
    let changed: boolean
    const unsubscribe = feeds.changed.subscribe(() => (changed = true))
    try {
      await gather()
      let [reviewedAt, told, complaint] = [-Infinity, 0, '']
      for (let failed = 0; ;) {
        if (performance.now() - reviewedAt >= REVIEW_MS) {
          folder.reviewAll()
          reviewedAt = performance.now()
        }
        changed = false
        const failures = await round()
        failed = failures.length > 0 ? failed + 1 : 0
        if (failed === 0 && told !== copy.sequence)
          options.onCaughtUp?.({ files: folder.count, sequence: (told = copy.sequence) })
        if (once && failed === 0) return
        if (once && failed >= ONCE_TRIES) throw summary(failures, onNote)
        if (!once && failed > 0 && failures[0]!.message !== complaint)
          onNote(`${summary(failures, onNote).message}; will try again`)
        complaint = failures[0]?.message ?? ''
        const wait = failed > 0 ? Math.min(LAST_RETRY_MS, FIRST_RETRY_MS * 2 ** (failed - 1)) : REVIEW_MS
        if (!changed) await feeds.changed.next(signal, wait)
      }
    } finally {
      unsubscribe()
      withdraw()
    }
  }

  const done = run().finally(() => {
    stopping.abort()
    return copy.close()
  })
  done.catch(swallow)
  return {
    done,
    link: () => formatCatalogLink({ ...link, peers: client.addresses() }),
    stop() {
      stopping.abort()
      return done.catch(swallow)
    },
  }
}

function summary(failures: RootgetError[], onNote: (text: string) => void): RootgetError {
  if (failures.length === 1) return failures[0]!
  for (const { message } of failures.slice(0, FAILURES_NOTED)) onNote(message)
  return new RootgetError(
    `${countText(failures.length, 'file')} could not be brought up to date`,
    failures.at(-1)!.exitCode,
  )
}
