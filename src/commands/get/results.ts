// What is said of a download that has succeeded.
import type { DownloadResult, SourceStatus } from '../../download/types.js'
import { sizeText, speedText } from '../../util/format.js'

const VERIFIED = {
  segments: 'every segment verified',
  whole: 'verified as a whole',
  none: 'NOT verified: no hash was given',
}

const HOW_TO_VERIFY =
  '  To verify it, run this again with --checksum and the SHA-256 that its download page lists.'

export const labelOf = ({ source, kind, transport }: SourceStatus): string =>
  kind === 'peer' ? `${source} (${transport})` : source

/** A source's label, and its last failure if it had one. */
export function troubleOf(source: SourceStatus): string {
  const { state, reason } = source
  const trouble = state === 'lied' ? 'lied' : state === 'set-aside' ? 'set aside' : 'last fault'
  return `${labelOf(source)}${reason ? `  ${trouble}: ${reason}` : ''}`
}

/** Each source's bytes, and the reason for each one that had trouble. */
function sourceLines(sources: readonly SourceStatus[]): string[] {
  return sources
    .filter(({ bytes, wastedBytes, reason }) => bytes + wastedBytes > 0 || reason)
    .map((source) => `  ${sizeText(source.bytes).padStart(9)}  ${troubleOf(source)}`)
}

/** As with `-c`, for a file that has no hash and is complete. */
export const hadNothingNew = ({ size, verified, sources }: DownloadResult): boolean =>
  size > 0 && verified === 'none' && sources.every(({ bytes }) => bytes === 0)

/** `advises`: it says how an unverified file could be verified. A set says that once, in its summary. */
export function resultLines(result: DownloadResult, advises: boolean): string[] {
  const {
    path = 'standard output',
    size,
    seconds,
    verified,
    existed,
    receivedBytes,
    sources,
    sha256,
  } = result
  if (existed) return [`${path} is here already, and ${verified === 'none' ? 'up to date' : 'matches'}`]
  const pace = `${sizeText(size)} in ${seconds.toFixed(1)} s (${speedText(receivedBytes / seconds)})`
  const outcome = hadNothingNew(result) ? `${path} is here already` : `${path}: ${pace}`
  const lines = [`${outcome}, ${VERIFIED[verified]}`, ...sourceLines(sources)]
  if (sha256) lines.push(`    SHA-256  ${sha256}`)
  if (advises && verified === 'none') lines.push(HOW_TO_VERIFY)
  return lines
}
