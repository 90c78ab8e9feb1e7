// Fetches a file that can only be checked whole. When the check fails, each source in turn supplies all of it.
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { PartFile } from '../../store/output/part-file.js'
import { swallow } from '../../util/debug-log.js'
import { fileError, throwIfInterrupted, VerificationError } from '../../util/errors.js'
import { lengthOf, piecesOf, RangeSet } from '../../util/ranges.js'
import { MiB } from '../../util/units.js'
import { Disputes } from './disputes.js'
import type { Member } from '../sources/source-pool.js'
import { nextSize, stage, stageStream } from '../staging.js'
import { Starved } from '../schedule/transfer.js'
import { mismatchOf, trustOf } from './whole-check.js'
import type { Work } from '../work.js'

type FileWork = Work & { readonly part: PartFile }

async function check({ part, ledger, target, signal }: FileWork, size: number): Promise<string | undefined> {
  ledger.phase = 'checking'
  await part.truncate(size)
  return mismatchOf(part.paths.data, size, target, signal)
}

/** Leaves nothing unverified on disk. What an earlier run verified stays, to be found by its hashes. */
async function unstage({ part, ledger }: FileWork): Promise<void> {
  await ledger.stop()
  if (ledger.have.bytes === ledger.staged.bytes) return part.discard()
  const zeros = new Uint8Array(MiB)
  for (const range of ledger.staged.ranges) {
    for (const piece of piecesOf(range, MiB))
      await part.stage(piece.start, zeros.subarray(0, lengthOf(piece)))
  }
  await part.save({ subject: '', verified: new RangeSet(), staged: new RangeSet(), versions: {} })
}

/** Returns how the file fails its hash, if it does. */
async function trySize(work: FileWork, size: number): Promise<string | undefined> {
  const { ledger, sources, part, target, signal } = work
  const subject = ledger.begin('whole', trustOf(target)!, size, undefined, part)
  const all = { start: 0, end: size }
  const adopted = await work.adopt('extend', size)
  const leftover = await part.leftover()
  if (leftover && adopted) ledger.add(leftover.range, true)
  else if (leftover?.checkpoint?.subject === subject) {
    for (const range of leftover.checkpoint.verified.within(leftover.range)) ledger.add(range, false)
    for (const range of leftover.checkpoint.staged.within(leftover.range)) ledger.add(range, true)
  }
  const verified = ledger.have.subtract(ledger.staged)
  const disputes = new Disputes(part)
  const fits = ({ description }: Member): boolean => (description?.size ?? size) === size
  const onKept = disputes.supplied.bind(disputes)
  await stage(work, size, new RangeSet(ledger.have.gaps(all)), {
    admits: target.size === undefined ? fits : undefined,
    onKept,
  })
  let mismatch = await check(work, size)

  const asked = new Set<Member>()
  while (mismatch) {
    const others = sources.members.filter(
      (member) => member.engaged && fits(member) && !member.record.givenUp && !asked.has(member),
    )
    const [next] = others
      .filter(({ record }) => record.ready)
      .sort((a, b) => (b.record.speed ?? 0) - (a.record.speed ?? 0))
    if (!next && others.length === 0) break
    if (!next) {
      await sources.changed.next(signal)
      continue
    }
    const missing = new RangeSet(disputes.suppliers.get(next)?.gaps(all) ?? [all]).subtract(verified)
    if (missing.bytes > 0) work.note(`the file fails its hash: fetching it from ${next.source.label} alone`)
    asked.add(next)
    disputes.changed = false
    const complete = await stage(work, size, missing, {
      admits: (member) => member === next,
      inspect: (offset, bytes, member) => disputes.compare(offset, bytes, member),
      impatient: true,
      onKept,
    }).then(
      () => true,
      (error: unknown) => (error instanceof Starved ? false : Promise.reject(error as Error)),
    )
    if (disputes.changed) mismatch = await check(work, size)
    // Bytes that an earlier run verified may have been damaged on disk since.
    if (mismatch && complete && verified.bytes === 0) {
      next.record.lied('its file does not match the trusted hash')
      sources.review()
    }
  }
  if (mismatch && !(await disputes.tryMixes(size, async () => !(await check(work, size))))) return mismatch
  await disputes.convict()
  sources.review()
  return undefined
}

/** For sources that do not know the length. */
async function tryStreams(work: FileWork): Promise<string | undefined> {
  const { ledger, sources, target } = work
  let outcome: string | Starved = new Starved(sources.failure('the file'))
  for (const member of sources.members) {
    if (!member.record.ready || member.record.givenUp || member.description?.size !== undefined) continue
    await ledger.stop()
    ledger.begin('whole', trustOf(target)!, Infinity, undefined, undefined)
    try {
      const size = await stageStream(work, member, false)
      ledger.window = { start: 0, end: size }
      const mismatch = await check(work, size)
      if (!mismatch) return undefined
      outcome = mismatch
      member.record.lied('its file does not match the trusted hash')
    } catch (error) {
      if (!(error instanceof Starved)) throw error
      if (typeof outcome !== 'string') outcome = error
    }
  }
  if (typeof outcome === 'string') return outcome
  throw outcome
}

/** `failure` is what to report if no size is left to try. */
async function fetchToFile(work: FileWork, tried: Set<number>, failure: Error | undefined): Promise<void> {
  const { target, sources, signal } = work
  for (;;) {
    const size =
      target.size === undefined
        ? await nextSize(sources, tried, signal)
        : tried.has(target.size)
          ? undefined
          : target.size
    if (size === undefined) throw failure ?? sources.failure('the file')
    tried.add(size)
    try {
      const mismatch = await (size === Infinity ? tryStreams(work) : trySize(work, size))
      if (!mismatch) break
      await unstage(work)
      failure = new VerificationError(`${sources.failure('the right file').message} (${mismatch})`)
    } catch (error) {
      if (!(error instanceof Starved)) throw error
      failure = error.reason
    }
  }
  for (const { record, description } of sources.members) {
    const [claimed, size] = [description?.size, work.ledger.window!.end]
    if (claimed !== undefined && claimed !== size && record.standing === 'good')
      record.lied(`its file has ${claimed} bytes, not ${size}`)
  }
}

/** A pipe or a range gets its bytes only once the whole file, kept elsewhere, has matched. */
export async function fetchWhole(work: Work, tried: Set<number>, failure: Error | undefined): Promise<void> {
  const { part, options, ledger, output, signal } = work
  if (part && !options.range) return fetchToFile({ ...work, part }, tried, failure)
  const prefix = part ? `${part.paths.data}-` : join(tmpdir(), 'rootget-')
  const folder = await mkdtemp(prefix).catch((error: unknown) =>
    Promise.reject(fileError(error, `make ${prefix}`)),
  )
  const whole = await PartFile.lock(join(folder, 'whole'))
  try {
    await fetchToFile({ ...work, part: whole, output: whole, pipe: undefined }, tried, failure)
    await ledger.stop()
    ledger.begin('whole', '', ledger.window!.end, options.range, undefined)
    const buffer = new Uint8Array(MiB)
    work.pipe?.rewind()
    for (const piece of piecesOf(ledger.window!, MiB)) {
      throwIfInterrupted(signal)
      const bytes = buffer.subarray(0, lengthOf(piece))
      await whole.read(piece.start, bytes)
      await output.stage(piece.start, bytes)
      ledger.add(piece, false)
    }
  } finally {
    await ledger.stop().catch(swallow)
    await whole.close()
    await rm(folder, { recursive: true, force: true })
  }
}
