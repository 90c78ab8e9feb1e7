// Small pieces of a file, by which two copies of it are compared.
import type { Readable } from '../../../store/output/donor.js'
import { lengthOf, type ByteRange, type RangeSet } from '../../../util/ranges.js'
import { KiB } from '../../../util/units.js'

const SAMPLE_BYTES = 4 * KiB
/** Spread evenly, from the first byte to the last. */
const SPREAD = 8
/** Runs that none of those falls in get one each, up to this many in all. */
const MAX_SAMPLES = 32

export interface Sample {
  readonly range: ByteRange
  readonly bytes: Buffer
}

/** The sample's worth of `run` that holds `offset`. It lies on a grid, and so never across two blocks. */
function spotAt(offset: number, run: ByteRange): ByteRange {
  const start = offset - (offset % SAMPLE_BYTES)
  return { start: Math.max(run.start, start), end: Math.min(run.end, start + SAMPLE_BYTES) }
}

export function spotsIn(runs: readonly ByteRange[]): ByteRange[] {
  const total = runs.reduce((sum, run) => sum + lengthOf(run), 0)
  const places = Array.from({ length: SPREAD }, (_, n) => Math.floor((n * (total - 1)) / (SPREAD - 1)))
  const spread = new Map<number, ByteRange>()
  const others: ByteRange[] = []
  let passed = 0
  for (const run of runs) {
    const inside = places.filter((place) => place >= passed && place < passed + lengthOf(run))
    for (const spot of inside.map((place) => spotAt(run.start + place - passed, run)))
      spread.set(spot.start, spot)
    if (inside.length === 0) others.push(spotAt(run.start, run))
    passed += lengthOf(run)
  }
  return [...spread.values(), ...others].slice(0, MAX_SAMPLES)
}

export async function readSample(file: Readable, range: ByteRange): Promise<Sample> {
  const bytes = Buffer.allocUnsafe(lengthOf(range))
  await file.read(range.start, bytes)
  return { range, bytes }
}

export const samplesOf = (file: Readable, runs: RangeSet): Promise<Sample[]> =>
  Promise.all(spotsIn(runs.ranges).map((spot) => readSample(file, spot)))
