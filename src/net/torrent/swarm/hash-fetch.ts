import type { HashRequest } from '../../../torrent/types.js'
import { unlessAborted, type Notifier } from '../../../util/async.js'
import { SourceFault } from '../../source.js'
import type { Connection } from '../wire/connection.js'

/** A peer that has not answered by then gets company. */
const PATIENCE_MS = 1000
/** One that has refused may have come by the hashes after this long. */
const AGAIN_MS = 3000

export interface HashFetch {
  readonly request: HashRequest
  readonly accept: (hashes: Uint8Array) => boolean
  readonly connections: () => Iterable<Connection>
  /** Tells when a peer comes, or says what it has. */
  readonly changed: Notifier
  readonly signal: AbortSignal
}

/** A peer with no piece may lack the metadata too, and some hang up if they are asked then. */
const mayKnow = ({ greeting, link, hello, pieces }: Connection): boolean =>
  greeting.speaksV2 &&
  !link.fault &&
  (pieces.isSeed || pieces.ranges.bytes > 0 || hello.metadataSize !== undefined)

/** Asks peers in turn, seeds first, until one gives what is accepted. */
export async function fetchHashes({
  request,
  accept,
  connections,
  changed,
  signal,
}: HashFetch): Promise<void> {
  const dueAt = new WeakMap<Connection, number>()
  const answers = new Map<Connection, Promise<[Connection, Uint8Array | undefined]>>()
  for (let askedAt = -Infinity; ;) {
    const now = performance.now()
    const due = [...connections()].filter(
      (each) => mayKnow(each) && !answers.has(each) && (dueAt.get(each) ?? 0) <= now,
    )
    const unasked = due.filter((each) => !dueAt.has(each))
    const next = unasked.find(({ pieces }) => pieces.isSeed) ?? unasked[0] ?? due[0]
    if (next && (answers.size === 0 || now - askedAt >= PATIENCE_MS)) {
      askedAt = now
      answers.set(
        next,
        next.hashes.ask(request).then((hashes) => [next, hashes]),
      )
    }
    const waiting = new AbortController()
    const outcome = Promise.race([...answers.values(), changed.next(waiting.signal, PATIENCE_MS)])
    const [giver, hashes] = (await unlessAborted(outcome, signal).finally(() => waiting.abort())) ?? []
    if (!giver) continue
    if (hashes && accept(hashes)) return
    if (hashes) giver.link.close(new SourceFault('refused', 'it sent hashes that do not match their root'))
    answers.delete(giver)
    dueAt.set(giver, performance.now() + AGAIN_MS)
  }
}
