// Keeps a copy fresh by dates: `--conditional-get` and `--remote-time`.
import { existsSync, type Stats } from 'node:fs'
import { lutimes, stat } from 'node:fs/promises'
import type { Target } from '../link/target.js'
import type { Description } from '../net/source.js'
import { hasWorkingFiles } from '../store/output/working-files.js'
import { log, swallow } from '../util/debug-log.js'
import { fileError } from '../util/errors.js'
import type { Existing } from './placement.js'
import type { Contacts } from './sources/contacts.js'
import type { SourcePool } from './sources/source-pool.js'
import { trustOf } from './trust/whole-check.js'
import type { DownloadOptions } from './types.js'

const timeOf = (description: Description | undefined): number =>
  Date.parse(description?.validators?.date ?? '')

/** For a server that was not asked the question, or has passed over it. */
function isNoNewer(description: Description | undefined, { mtimeMs, size }: Stats): boolean {
  if (!description || description.validators?.isDateFresh || description.isMessage) return false
  return timeOf(description) <= mtimeMs && (description.size ?? size) === size
}

/** The file at `path`, if the server's is no newer. A hash says more than a date, so with one this gives nothing. */
export async function freshCopy(
  path: string,
  target: Target,
  options: DownloadOptions,
  contacts: Contacts,
  signal: AbortSignal,
): Promise<Existing | undefined> {
  if (options.range || trustOf(target) !== undefined || target.pieces) return undefined
  const stats = await stat(path).catch(swallow)
  const isUnfinished = hasWorkingFiles(path) || existsSync(`${path}.aria2`)
  if (!stats?.isFile() || isUnfinished || (target.size ?? stats.size) !== stats.size) return undefined
  // With -c the file may be only a start, and "not modified" would not give the size that tells.
  contacts.start({ withPeers: false, fromStart: !options.continue, ifNewerThan: stats.mtimeMs })
  const claim = await contacts.pool.nextClaim(new Set(), signal)
  if (!claim) throw contacts.pool.failure('the file')
  const isFresh =
    isNoNewer(claim.member.description, stats) ||
    contacts.pool.members.some(({ description }) => description?.isUnmodified)
  log(
    'info',
    'download',
    () => `${path} is ${isFresh ? 'up to date' : 'out of date, or has no date to go by'}`,
  )
  return isFresh ? { path, stats, matches: true, mayDiffer: false } : undefined
}

/** Gives a file that was just saved the date that its main source gave, if any did. */
export async function setRemoteTime(path: string, sources: SourcePool): Promise<void> {
  const time = sources.members
    .filter(({ record }) => record.standing === 'good')
    .sort((a, b) => b.record.keptBytes - a.record.keptBytes)
    .map(({ description }) => timeOf(description))
    .find(Number.isFinite)
  if (time === undefined) return log('info', 'download', () => `no source gave a date for ${path}`)
  await lutimes(path, new Date(), new Date(time)).catch((error: unknown) =>
    sources.options.onNote(fileError(error, `set the time of ${path}`).message),
  )
}
