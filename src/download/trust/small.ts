// Fetches a small file into memory with one request, and checks it there.
import type { Target } from '../../link/target.js'
import type { Description } from '../../net/source.js'
import { swallow } from '../../util/debug-log.js'
import { throwIfInterrupted, VerificationError } from '../../util/errors.js'
import { Pacer } from '../../util/rate.js'
import { KiB, MiB } from '../../util/units.js'
import { pieceVerifier, piecesFit } from '../../verify/checkers/pieces.js'
import { Attempt } from '../attempt.js'
import { readStream } from '../schedule/stream.js'
import type { Supply } from '../schedule/transfer.js'
import type { Member } from '../sources/member.js'
import { mismatchIn, trustOf } from './whole-check.js'

export const SMALL_BYTES = MiB
/** A file with hashes for its parts is checked in parts, unless it is no more than one segment. */
const ONE_SEGMENT_BYTES = 128 * KiB
/** How long the first of several mirrors has the file to itself. */
const HEAD_START_MS = 1000

const hasSegments = ({ root, pieces }: Target): boolean => root !== undefined || pieces !== undefined
const limitFor = (target: Target): number => (hasSegments(target) ? ONE_SEGMENT_BYTES : SMALL_BYTES)

/** Of several mirrors, one is asked alone only for a file that is known to be small, and that has a hash. */
export function mayBeSmall(target: Target): boolean {
  const { size, mirrors, trees, pieces } = target
  if (mirrors.length === 0 || trees.length > 0 || size === 0 || (size ?? 0) > limitFor(target)) return false
  return (
    mirrors.length === 1 || (size !== undefined && (pieces !== undefined || trustOf(target) !== undefined))
  )
}

async function faultIn(bytes: Uint8Array, target: Target): Promise<string | undefined> {
  const { pieces } = target
  if (pieces) {
    const fits = bytes.length > 0 && piecesFit(pieces, bytes.length)
    if (!fits || (await pieceVerifier(pieces, bytes.length).verify(0, bytes)).bad.length > 0)
      return 'it fails its piece hashes'
  }
  return mismatchIn(bytes, target)
}

class SmallFetch {
  constructor(
    private readonly target: Target,
    private readonly supply: Supply,
    private readonly onAttempt: (attempt: Attempt) => void,
  ) {}

  async run(signal: AbortSignal): Promise<Uint8Array | undefined> {
    const { target } = this
    const { sources } = this.supply
    const claim = await sources.nextClaim(new Set(), signal)
    if (!claim) throw sources.failure('the file')
    const { member, size } = claim
    if (size > limitFor(target) || size !== (target.size ?? size)) return undefined
    const bytes = await this.#read(member, size, signal)
    if (!bytes) return undefined
    const mismatch = await faultIn(bytes, target)
    if (!mismatch) {
      member.record.kept({ start: 0, end: size })
      return bytes
    }
    // Hashes of its parts can tell where it is wrong, and another mirror may have it right.
    if (hasSegments(target) || sources.members.length > 1) return undefined
    member.record.lied('its file does not match the trusted hash')
    throw new VerificationError(`${sources.failure('the right file').message} (${mismatch})`)
  }

  async #read(member: Member, size: number, signal: AbortSignal): Promise<Uint8Array | undefined> {
    const { target, supply } = this
    const verified = hasSegments(target) ? 'segments' : trustOf(target) === undefined ? 'none' : 'whole'
    const parts: Uint8Array[] = []
    const keep = (bytes: Uint8Array): Promise<void> => Promise.resolve(void parts.push(bytes))
    const attempt = new Attempt({ verified, trust: '', size }, undefined, {
      write: ({ bytes }) => keep(bytes),
      stage: (_, bytes) => keep(bytes),
    })
    this.onAttempt(attempt)
    if (size === 0 && member.source.state.openAt === undefined) return new Uint8Array(0)
    const { arrived } = member.source
    if (arrived) {
      const pacer = new Pacer(supply.flow, signal)
      pacer.add(size)
      member.record.arrived(size)
      attempt.found({ start: 0, end: size }, true)
      if (pacer.waiting) await pacer.waiting
      return arrived.bytes
    }
    const startedAt = performance.now()
    const oneReply = (description: Description): void => {
      const objection = supply.sources.objectionTo(description)
      if (objection) throw objection
    }
    const { length, fault } = await readStream(supply, member, {
      signal,
      size,
      resumes: true,
      oneReply: verified === 'none' ? oneReply : undefined,
      write: (offset, bytes) => attempt.stage(offset, bytes),
    })
    // A reply that was cut after some bytes is no failure: the rest is asked for in the ordinary way.
    if (fault && length === 0) await supply.sources.restAfter(member, fault, startedAt, signal)
    if (fault || length !== size) return undefined
    return parts.length === 1 ? parts[0] : Buffer.concat(parts)
  }
}

/** The file's bytes, checked. Nothing if it is not small after all, or needs more than one request. */
export async function fetchSmall(
  target: Target,
  supply: Supply,
  onAttempt: (attempt: Attempt) => void,
  signal: AbortSignal,
): Promise<Uint8Array | undefined> {
  const fetch = new SmallFetch(target, supply, onAttempt)
  if (target.mirrors.length === 1) return fetch.run(signal)
  const headStart = new AbortController()
  const end = (): void => headStart.abort()
  const timer = setTimeout(end, HEAD_START_MS)
  signal.addEventListener('abort', end)
  try {
    throwIfInterrupted(signal)
    return await fetch.run(headStart.signal).catch(swallow)
  } finally {
    clearTimeout(timer)
    signal.removeEventListener('abort', end)
  }
}
