// One source of one download, and what the user is told of it.
import type { Description, Source } from '../../net/source.js'
import {
  ExitCode,
  NetworkError,
  NotFoundError,
  VerificationError,
  type RootgetError,
} from '../../util/errors.js'
import type { SpeedMeter } from '../../util/rate.js'
import type { SourceStatus } from '../types.js'
import type { SourceRecord } from './source-record.js'

const REASONS_SHOWN = 5

export interface Member {
  readonly source: Source
  readonly record: SourceRecord
  readonly meter: SpeedMeter
  description?: Description
  engaged: boolean
}

export const reasonOf = ({ lie, fault }: SourceRecord): string | undefined => lie ?? fault?.message

function stateOf(record: SourceRecord, isHashProven: boolean): SourceStatus['state'] {
  if (record.standing === 'lied') return isHashProven || record.badBytes > 0 ? 'lied' : 'set-aside'
  if (record.givenUp || record.standing === 'misfit') return 'set-aside'
  return record.active > 0 ? 'active' : record.restUntil > performance.now() ? 'resting' : 'idle'
}

/**
 * `ended`: the download is over. `isHashProven`: something has matched the trusted hash. Until then the hash may be the
 * wrong one, so a source whose whole file or tree fails it is not called a liar.
 */
export function statusOf(
  { source, record, meter, engaged }: Member,
  ended: boolean,
  isHashProven = true,
): SourceStatus {
  return {
    source: source.label,
    kind: source.kind,
    transport: source.state.transport,
    state: stateOf(record, isHashProven),
    reason: reasonOf(record) ?? (ended && engaged && !record.ready ? 'it had not answered' : undefined),
    speed: record.active > 0 ? meter.speed : 0,
    connections: record.active,
    bytes: record.keptBytes - record.paddingBytes,
    // Bytes of a request under way may be waiting for their check.
    wastedBytes:
      record.active > 0
        ? record.badBytes
        : Math.max(record.badBytes, record.receivedBytes - record.keptBytes),
    badBytes: record.badBytes,
    treeBytes: record.treeBytes,
  }
}

/** Why `members` cannot supply `what`. */
export function failureOf(members: readonly Member[], what: string): RootgetError {
  const failed = members.filter(({ record }) => reasonOf(record) !== undefined)
  const reasons = failed
    .slice(0, REASONS_SHOWN)
    .map(({ source, record }) => `${source.label}: ${reasonOf(record)}`)
  if (failed.length > REASONS_SHOWN) reasons.push(`and ${failed.length - REASONS_SHOWN} more`)
  const nobody = members.length === 0 ? 'no peer was found' : 'no source has it'
  const message = `cannot get ${what}: ${reasons.join('; ') || nobody}`
  if (failed.some(({ record }) => record.standing !== 'good')) return new VerificationError(message)
  const codes = failed.flatMap(({ record }) => (record.givenUp ? (record.fault?.exitCode ?? []) : []))
  const code = codes.find((each) => each !== ExitCode.notFound)
  return code === undefined ? new NotFoundError(message) : new NetworkError(message, code)
}

/** No source can supply what is missing. */
export class Starved extends Error {
  constructor(readonly reason: RootgetError) {
    super(reason.message)
  }
}
