// What a part file holds, as far as was last recorded. It is a cache: a damaged one counts as none.
import { hash } from 'node:crypto'
import { swallow } from '../../util/debug-log.js'
import { entryAt, readStart } from '../../util/disk.js'
import { RangeSet, type ReadonlyRangeSet } from '../../util/ranges.js'
import { MiB } from '../../util/units.js'

const MAGIC = 'rootget-checkpoint '
/** Version 1 lacks `mark`, `crc` and `origin`. */
const VERSIONS = [1, 2]
export const MAX_CHECKPOINT_BYTES = 4 * MiB
const MAX_RANGES = 50_000

export interface Checkpoint {
  /** What is being downloaded: its trusted hash, size and range. */
  readonly subject: string
  /** Bytes that passed their hashes. */
  readonly verified: ReadonlyRangeSet
  /** Bytes that wait for the check of the whole, or have none. */
  readonly staged: ReadonlyRangeSet
  /** By a hash of each mirror's address, its validators. */
  readonly versions: Readonly<Record<string, string>>
  /** Ties it to one part file. */
  readonly mark?: string
  /** Of the staged bytes, where no hash will ever check them. */
  readonly crc?: number
  /** A hash of the first mirror's URL. */
  readonly origin?: string
}

export function formatCheckpoint({ subject, verified, staged, ...rest }: Checkpoint): string {
  const pairs = (set: ReadonlyRangeSet): number[][] =>
    set.ranges.slice(0, MAX_RANGES).map(({ start, end }) => [start, end])
  const json = JSON.stringify({ subject, verified: pairs(verified), staged: pairs(staged), ...rest })
  return `${MAGIC}2 ${hash('sha256', json)}\n${json}\n`
}

function rangesOf(pairs: unknown): RangeSet {
  const set = new RangeSet()
  for (const [start, end] of (pairs as [number, number][]).slice(0, MAX_RANGES)) {
    if (!Number.isSafeInteger(start) || !Number.isSafeInteger(end) || start < 0)
      throw new RangeError('not a range')
    set.add({ start, end })
  }
  return set
}

export function parseCheckpoint(text: string): Checkpoint | undefined {
  const [header, json = ''] = text.split('\n', 2)
  if (text.length > MAX_CHECKPOINT_BYTES) return undefined
  const digest = hash('sha256', json)
  if (!VERSIONS.some((version) => header === `${MAGIC}${version} ${digest}`)) return undefined
  try {
    const fields = JSON.parse(json) as Record<keyof Checkpoint, unknown>
    const { subject, verified, staged, versions, mark, crc, origin } = fields
    const texts = Object.entries(versions as object).map(([key, value]) => [key, String(value)] as const)
    return {
      subject: String(subject),
      verified: rangesOf(verified),
      staged: rangesOf(staged),
      versions: Object.fromEntries(texts),
      mark: typeof mark === 'string' ? mark : undefined,
      crc: typeof crc === 'number' ? crc : undefined,
      origin: typeof origin === 'string' ? origin : undefined,
    }
  } catch {
    return undefined
  }
}

/** `damaged`: what a crash leaves of one. `foreign`: something else has the name. Nothing if the name is free. */
export async function readCheckpoint(path: string): Promise<Checkpoint | 'damaged' | 'foreign' | undefined> {
  const stats = entryAt(path)
  if (!stats) return undefined
  if (!stats.isFile() || stats.size > MAX_CHECKPOINT_BYTES) return 'foreign'
  const text = (await readStart(path, stats.size).catch(swallow))?.toString()
  if (text === undefined) return 'foreign'
  const isOurs = MAGIC.startsWith(text.slice(0, MAGIC.length).replaceAll('\0', ''))
  return parseCheckpoint(text) ?? (isOurs ? 'damaged' : 'foreign')
}
