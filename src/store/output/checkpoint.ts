// What a part file holds, as far as was last recorded. It is a cache: a damaged one counts as none.
import { hash } from 'node:crypto'
import { readFile, stat } from 'node:fs/promises'
import { RangeSet, type ReadonlyRangeSet } from '../../util/ranges.js'
import { MiB } from '../../util/units.js'

const HEADER = 'rootget-checkpoint 1'
export const MAX_CHECKPOINT_BYTES = 4 * MiB
const MAX_RANGES = 50_000

export interface Checkpoint {
  /** What is being downloaded: its trusted hash, size and range. */
  readonly subject: string
  /** Bytes that passed their hashes. */
  readonly verified: ReadonlyRangeSet
  /** Bytes that wait for the check of the whole, or have none. */
  readonly staged: ReadonlyRangeSet
  /** By a hash of each mirror's address, its validator. Without a trusted hash, only these show a change. */
  readonly versions: Readonly<Record<string, string>>
}

export function formatCheckpoint({ subject, verified, staged, versions }: Checkpoint): string {
  const pairs = (set: ReadonlyRangeSet): number[][] =>
    set.ranges.slice(0, MAX_RANGES).map(({ start, end }) => [start, end])
  const json = JSON.stringify({ subject, verified: pairs(verified), staged: pairs(staged), versions })
  return `${HEADER} ${hash('sha256', json)}\n${json}\n`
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
  if (text.length > MAX_CHECKPOINT_BYTES || header !== `${HEADER} ${hash('sha256', json)}`) return undefined
  try {
    const { subject, verified, staged, versions } = JSON.parse(json) as Record<keyof Checkpoint, unknown>
    const texts = Object.entries(versions as object).map(([key, value]) => [key, String(value)] as const)
    return {
      subject: String(subject),
      verified: rangesOf(verified),
      staged: rangesOf(staged),
      versions: Object.fromEntries(texts),
    }
  } catch {
    return undefined
  }
}

export async function readCheckpoint(path: string): Promise<Checkpoint | undefined> {
  try {
    return (await stat(path)).size > MAX_CHECKPOINT_BYTES
      ? undefined
      : parseCheckpoint(await readFile(path, 'utf8'))
  } catch {
    return undefined
  }
}
