// Fetches bytes that no hash covers yet: for the check of a whole file, or for a download with no hash at all.
import { SourceFault, type Sink } from '../net/source.js'
import { pause } from '../util/async.js'
import { swallow } from '../util/debug-log.js'
import { throwIfInterrupted } from '../util/errors.js'
import type { RangeSet, ByteRange } from '../util/ranges.js'
import { KiB, MiB } from '../util/units.js'
import { unforeseen, type Member, type SourcePool } from './sources/source-pool.js'
import { silenceFault } from './schedule/scheduler.js'
import { Starved, transfer, type Plan } from './schedule/transfer.js'
import type { Work } from './work.js'

/** The unit in which unverified bytes are kept and compared. */
export const STAGED_BLOCK = 16 * KiB
/** How long a mirror that is listed earlier may take to answer, before a later one's size is used. */
const ORDER_WAIT_MS = 300
const UNWRITTEN_BYTES = 4 * MiB

/** The next size that a source claims; Infinity for one that does not know. Nothing once no other can come. */
export async function nextSize(
  sources: SourcePool,
  tried: ReadonlySet<number>,
  signal: AbortSignal,
): Promise<number | undefined> {
  const startedAt = performance.now()
  for (;;) {
    const waited = performance.now() - startedAt
    const live = sources.members.filter(({ record, engaged }) => engaged && !record.givenUp)
    const claims = live
      .filter(
        ({ record, source, description }) =>
          !record.ready || source.kind === 'mirror' || description?.size !== undefined,
      )
      .map(({ record, description }) => (record.ready ? (description!.size ?? Infinity) : undefined))
      .filter((size) => size === undefined || !tried.has(size))
    const known = claims.find((size) => size !== undefined && size !== Infinity)
    const settled = waited > ORDER_WAIT_MS || !claims.includes(undefined)
    if (known !== undefined && (settled || known === claims[0])) return known
    if (settled && claims.includes(Infinity)) return Infinity
    const patient = tried.size === 0 && sources.hopeful && waited < sources.options.peerTimeoutMs
    if (!sources.pending && !patient) return undefined
    await sources.nextChange(startedAt, signal)
  }
}

export function stage(
  work: Work,
  size: number,
  missing: RangeSet,
  how: Pick<Plan, 'admits' | 'versionOf' | 'impatient'> & {
    /** Sees each part before it is written. */
    inspect?: (offset: number, bytes: Uint8Array, member: Member) => Promise<void>
    onKept?: Plan['onKept']
  },
): Promise<void> {
  const blockAt = (offset: number): ByteRange => {
    const start = offset - (offset % STAGED_BLOCK)
    return { start, end: Math.min(size, start + STAGED_BLOCK) }
  }
  work.ledger.phase = 'downloading'
  return transfer(work, {
    ...how,
    missing,
    blocks: { size, blockSize: STAGED_BLOCK, blockAt },
    intake: (member) => ({
      async take(offset, bytes, keep) {
        await keep({ start: offset, end: offset + bytes.length }, async ({ start, end }) => {
          const part = bytes.subarray(start - offset, end - offset)
          await how.inspect?.(start, part, member)
          await work.output.stage(start, part)
        })
        return []
      },
    }),
    onKept(range, member) {
      work.ledger.add(range, true)
      how.onKept?.(range, member)
    },
  })
}

/** Reads from `start` to the end of the file, and says how far it got. */
async function readOnce(
  work: Work,
  member: Member,
  start: number,
  version?: string,
): Promise<{ end: number; fault?: SourceFault }> {
  const { output, ledger, flow, sources } = work
  const { record, meter, source } = member
  const { stallMs } = sources.options
  const stop = new AbortController()
  const abort = (): void => stop.abort()
  let end = start
  let written = start
  let delay = 0
  let blocked = false
  let failure: Error | undefined
  let writing = Promise.resolve()
  const watchdog = setTimeout(() => (blocked ? watchdog.refresh() : abort()), stallMs)
  const sink: Sink = {
    write(chunk) {
      const range = { start: end, end: (end += chunk.length) }
      const bytes = Buffer.from(chunk)
      watchdog.refresh()
      record.arrived(bytes.length)
      for (const each of [...flow.meters, meter]) each.add(bytes.length)
      delay = Math.max(0, ...flow.limiters.map((limiter) => limiter.charge(bytes.length)))
      writing = writing
        .then(async () => {
          if (failure) return
          await output.stage(range.start, bytes)
          written = range.end
          record.kept(range)
          ledger.add(range, true)
        })
        .catch((error: Error) => ((failure = error), abort()))
      return !(blocked = delay > 0 || end - written > UNWRITTEN_BYTES)
    },
    async drained() {
      await Promise.all([writing, pause(stop.signal, delay).catch(swallow)])
      blocked = false
      watchdog.refresh()
    },
    alive: () => void watchdog.refresh(),
  }
  work.signal.addEventListener('abort', abort)
  record.active++
  const fault = await source
    .fetch({ range: { start, end: Infinity }, version, sink, signal: stop.signal })
    .then(
      () => undefined,
      (error: unknown) =>
        error instanceof SourceFault
          ? error
          : stop.signal.aborted
            ? silenceFault(stallMs)
            : unforeseen(error),
    )
  record.active--
  await writing
  clearTimeout(watchdog)
  work.signal.removeEventListener('abort', abort)
  throwIfInterrupted(work.signal)
  if (failure) throw failure
  return { end, fault }
}

/** Reads one source's file as a single stream, and returns its length. `pinned`: go on after a break, if the file is unchanged. */
export async function stageStream(work: Work, member: Member, pinned: boolean): Promise<number> {
  const { sources, ledger, pipe, signal } = work
  const { record } = member
  const version = pinned ? member.description?.version : undefined
  ledger.phase = 'downloading'
  for (let start = 0, furthest = 0, fruitless = 0; !record.givenUp;) {
    const startedAt = performance.now()
    const { end, fault } = await readOnce(work, member, start, version)
    if (!fault) return end
    if (fault.kind === 'changed') throw fault
    // Bytes that are read again are no progress.
    record.failures = fruitless = end > furthest ? 0 : fruitless + 1
    furthest = Math.max(furthest, end)
    record.failed(fault, startedAt, performance.now(), sources.options.maxTries)
    // With no validator, a second reply may be another file.
    start = version === undefined ? 0 : end
    if (start < end && pipe) record.givenUp = true
    ledger.have.delete({ start, end })
    sources.review()
    if (!record.givenUp) await pause(signal, record.restUntil - performance.now())
  }
  throw new Starved(sources.failure('the file'))
}
