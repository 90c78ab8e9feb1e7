import { setMaxListeners } from 'node:events'
import { realpath } from 'node:fs/promises'
import type { Client } from '../../client.js'
import { treeKey } from '../../store/holdings/keys.js'
import { MissingNodeError } from '../../store/holdings/storage.js'
import { ignore } from '../../util/async.js'
import { log, swallow } from '../../util/debug-log.js'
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
import { DeleteLimitError, FollowedFolder, type FolderOptions } from './followed-folder.js'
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
  /** As in rsync: no more files than this are deleted. The count starts anew once no deletion is left undone. */
  readonly maxDelete?: number
  readonly signal: AbortSignal
  readonly onFile?: FolderOptions['onFile']
  /** The folder equals the catalogue, for the first time or after a change. */
  readonly onCaughtUp?: (state: { files: number; sequence: number }) => void
  readonly onNote?: (text: string) => void
}

export interface Following {
  /** Without `once`, it ends only when it is stopped. */
  readonly done: Promise<void>
  /** Why the folder is not up to date, if the last try failed. */
  warning(): string | undefined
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
  const { once, maxDelete = Infinity, onNote = ignore } = options
  if (!(maxDelete >= 0) || Math.floor(maxDelete) !== maxDelete) {
    throw new UsageError(`maxDelete must be a whole number of at least 0, not ${maxDelete}`)
  }
  if (!holdings.index) throw new UsageError('following a catalogue needs a state folder')
  const { state, service } = holdings.index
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
  const catalog = catalogId(link.publicKey)
  const feeds = new Feeds(network, link, signal)
  const copy = new CatalogCopy(state, link)
  const folder = new FollowedFolder(client, holdings, {
    ...{ dir, catalog, signal, delete: options.delete ?? false, onFile: options.onFile ?? ignore },
    ...{ maxDelete, stateFolder: state.folder },
    peersFor: ({ urn }) => feeds.holdersOf(treeKey(urn, link.leafKey)),
  })

  let warning: string | undefined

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
      const listing = await copy.update(offer.signed, range, feeds.fetch)
      const counts = `${listing.added.length} entries come, ${listing.removed.length} go`
      log('info', 'follow', () => `${dir}: at root ${offer.signed.sequence}, ${counts}`)
      folder.update(listing)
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
    const unsubscribe = feeds.changed.subscribe(() => {
      changed = true
    })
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
        const [first] = failures
        failed = first ? failed + 1 : 0
        if (!first) {
          if (told !== copy.sequence) options.onCaughtUp?.({ files: folder.count, sequence: copy.sequence })
          told = copy.sequence
          warning = undefined
          if (once) return
        } else if (once) {
          const isFinal = failures.length === 1 && first instanceof DeleteLimitError
          if (isFinal || failed >= ONCE_TRIES) throw summary(first, failures, onNote)
        } else if (first.message !== complaint) {
          warning = summary(first, failures, onNote).message
          onNote(first instanceof DeleteLimitError ? warning : `${warning}; will try again`)
        }
        complaint = first?.message ?? ''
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
    warning: () => warning,
    link: () => formatCatalogLink({ ...link, peers: client.addresses() }),
    stop() {
      stopping.abort()
      return done.catch(swallow)
    },
  }
}

function summary(
  first: RootgetError,
  failures: RootgetError[],
  onNote: (text: string) => void,
): RootgetError {
  if (failures.length === 1) return first
  for (const { message } of failures.slice(0, FAILURES_NOTED)) onNote(message)
  return new RootgetError(
    `${countText(failures.length, 'file')} could not be brought up to date`,
    (failures.at(-1) ?? first).exitCode,
  )
}
