import { setMaxListeners } from 'node:events'
import { realpath } from 'node:fs/promises'
import type { Client } from '../../client.js'
import type { Patterns } from '../../link/selection.js'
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
import { CatalogCopy, type Listing } from '../catalogue/copy.js'
import { Choice } from '../choice.js'
import { NoteFile } from './notes.js'
import { type Settled, SETTLED_FROM_FILES, stillHolds, takesNoName, UnsettledError } from './settled.js'
import { Feeds } from './feeds.js'
import { DeleteLimitError, type FolderOptions } from './departures.js'
import { FollowedFolder } from './followed-folder.js'
import { REVIEW_MS, type Holdings } from '../holdings/holdings.js'
import { catalogId, formatCatalogLink, parseCatalogLink } from '../catalogue/link.js'
import { shardRange, type Shard } from '../catalogue/shard.js'

/** How long the other peers may take, once one has answered. */
const GATHER_MS = 3000
const PEER_TIMEOUT_MS = 30_000
/** Silence for this long is worth a word. */
const QUIET_MS = 2000
const FIRST_RETRY_MS = 500
const LAST_RETRY_MS = 60_000
/** Rounds in a row that `once` tries: the publisher may have moved on, or a peer may be still fetching. */
const ONCE_TRIES = 3
const FAILURES_NOTED = 10

export interface FollowOptions extends Patterns {
  readonly dir: string
  readonly shard?: Shard
  /** Peers to ask beside those of the link. */
  readonly peers?: readonly string[]
  readonly once?: boolean
  /** With `once`: how long to wait for a peer that has the catalogue. Default: 30,000. */
  readonly peerTimeoutMs?: number
  /** Replace a file that is in the way, though it is the user's. */
  readonly overwrite?: boolean
  readonly delete?: boolean
  /** As in rsync: no more files than this are deleted. The count starts anew once no deletion is left undone. */
  readonly maxDelete?: number
  readonly signal: AbortSignal
  readonly onFile?: FolderOptions['onFile']
  /** The folder equals the catalogue, for the first time or after a change. */
  readonly onCaughtUp?: (state: { files: number; sequence: number }) => void
  /** Has the progress of the work in hand, while there is some. */
  readonly underWay?: FolderOptions['underWay']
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
  const { once, maxDelete = Infinity, peerTimeoutMs = PEER_TIMEOUT_MS, onNote = ignore } = options
  if (!(maxDelete >= 0) || Math.floor(maxDelete) !== maxDelete) {
    throw new UsageError(`maxDelete must be a whole number of at least 0, not ${maxDelete}`)
  }
  if (!holdings.index) throw new UsageError('following a catalogue needs a state folder')
  const { state, service } = holdings.index
  const given = parseCatalogLink(text)
  const link = { ...given, peers: [...given.peers, ...(options.peers ?? [])] }
  const range = shardRange(options.shard)
  const choice = new Choice(options)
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
  const place = { dir, catalog, stateFolder: state.folder }
  const settledFile = new NoteFile<Settled>(place, 'settled')
  const settings = JSON.stringify([range, options.include, options.exclude, options.delete ?? false])
  const settled = holdings.isPartial ? await settledFile.read() : undefined
  if (holdings.isPartial && !(settled?.settings === settings && stillHolds(settled, dir)))
    throw new UnsettledError('the mirror is small, new or changed')
  const folder = await FollowedFolder.open(client, holdings, {
    ...{ ...place, signal, choice, maxDelete, delete: options.delete ?? false },
    ...{
      overwrite: options.overwrite ?? false,
      underWay: options.underWay,
      onFile: options.onFile ?? ignore,
    },
    peersFor: (entry) => feeds.holdersOf(entry && treeKey(entry.urn, link.leafKey)),
  })
  const copy = new CatalogCopy(state, link)
  const feeds: Feeds = new Feeds(network, link, signal)

  let warning: string | undefined

  /** Waits for a peer that has the catalogue, and then a little for the others. */
  async function gather(): Promise<void> {
    const startedAt = performance.now()
    for (let [answeredAt, hasSaid] = [Infinity, false]; ; await feeds.changed.next(signal, FIRST_RETRY_MS)) {
      const now = performance.now()
      if (feeds.newest()) {
        answeredAt = Math.min(answeredAt, now)
        if (now - answeredAt > GATHER_MS || !feeds.pending) return
        continue
      }
      if (feeds.isHopeless && !network.discovers) return
      const waited = now - startedAt
      if (once && waited > Math.max(peerTimeoutMs, feeds.pending ? QUIET_MS : 0)) throw feeds.failure()
      if (waited < QUIET_MS && (feeds.pending || network.discovers)) continue
      warning = `waiting for the publisher: ${feeds.failure().message}`
      if (!hasSaid) onNote(warning)
      hasSaid = true
    }
  }

  /** Makes ready for a change, without the rest of the listing. */
  async function recall(listing: Listing): Promise<void> {
    if (!takesNoName(listing)) throw new UnsettledError('names have left the catalogue')
    await folder.recall(listing)
  }

  async function settle(lookedAt: number): Promise<void> {
    const [files, folders] = [folder.count, folder.count < SETTLED_FROM_FILES ? undefined : folder.stamps()]
    if (folders) await settledFile.write({ settings, sequence: copy.sequence, files, lookedAt, folders })
  }

  /** Returns what went wrong. */
  async function round(): Promise<RootgetError[]> {
    const offer = feeds.newest()
    if (!offer) return [feeds.failure()]
    try {
      const listing = await copy.update(offer.signed, range, feeds.fetch)
      const counts = `${listing.added.length} entries come, ${listing.removed.length} go`
      log('info', 'follow', () => `${dir}: at root ${offer.signed.sequence}, ${counts}`)
      if (settled) await recall(listing)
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
    const lookedAt = settled?.lookedAt ?? Date.now()
    if (!settled) {
      await settledFile.remove()
      folder.update({ removed: [], added: await copy.load(signal, onNote) })
    } else if (await copy.resume(settled.sequence)) folder.resume(settled)
    else throw new UnsettledError('the stored catalogue has changed')
    const withdraw = service.offer(catalog, copy)
    let changed: boolean
    const unsubscribe = feeds.changed.subscribe(() => {
      changed = true
    })
    try {
      await gather()
      let [reviewedAt, told, complaint] = [-Infinity, 0, '']
      for (let failed = 0; ;) {
        if (!feeds.newest() && failed > 0) await gather()
        if (!settled && performance.now() - reviewedAt >= REVIEW_MS) {
          folder.reviewAll()
          reviewedAt = performance.now()
        }
        changed = false
        const failures = await round()
        const [first] = failures
        failed = first ? failed + 1 : 0
        if (first && settled) throw new UnsettledError(first.message)
        if (!first) {
          if (told !== copy.sequence) options.onCaughtUp?.({ files: folder.count, sequence: copy.sequence })
          told = copy.sequence
          warning = undefined
          if (once) return await (settled?.sequence === copy.sequence ? undefined : settle(lookedAt))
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
