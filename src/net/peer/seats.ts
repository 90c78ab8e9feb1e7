// Where a seeder with no state folder of its own keeps its identity and ports. Each that runs has a seat to itself.
import { hash, randomBytes } from 'node:crypto'
import { existsSync } from 'node:fs'
import { readdir, rm, stat } from 'node:fs/promises'
import { join } from 'node:path'
import * as v from 'valibot'
import { swallow } from '../../util/debug-log.js'
import { disk, readStart, replaceFile } from '../../util/disk.js'
import { ExitCode, fileError, RootgetError } from '../../util/errors.js'
import { takeLock } from '../../util/lock.js'
import { MiB } from '../../util/units.js'
import { loadIdentity } from './identity.js'
import { readPorts } from './kept-ports.js'
import { listenAddresses } from './own-addresses.js'

/** Past this, those that were used longest ago are removed. */
export const MAX_SEATS = 256
/** A seat for more paths than this is found only by the very same ones. */
const MAX_PATHS = 128
const MAX_RECORD_BYTES = MiB
/** It starts with the time of its making, so that names sort by age. */
const SEAT_NAME = /^[\da-f]{12}-[\da-f]{8}$/

const Label = v.object({
  version: v.literal(1),
  /** A hash of all that the seeder asked for. */
  key: v.string(),
  paths: v.optional(v.array(v.string())),
  manner: v.string(),
  /** The addresses with a fixed port. */
  fixed: v.array(v.string()),
})
type Label = v.InferOutput<typeof Label>

export interface SeatWish {
  /** Absolute. */
  readonly paths: readonly string[]
  /** Tells apart seeders of the same paths that cannot answer each other's links. */
  readonly manner: string
  readonly listen?: readonly string[]
}

export interface Seat {
  readonly folder: string
  leave(): Promise<void>
}

interface Known {
  readonly folder: string
  readonly usedAt: number
  /** Nothing if it is damaged, or of a later version. */
  readonly label: Label | undefined
}

const labelPath = (folder: string): string => join(folder, 'seat.json')

async function knownSeats(home: string): Promise<Known[]> {
  const seats: Known[] = []
  for (const name of (await readdir(home)).filter((each) => SEAT_NAME.test(each)).sort()) {
    const folder = join(home, name)
    const label = await readStart(labelPath(folder), MAX_RECORD_BYTES)
      .then((bytes) => v.parse(Label, JSON.parse(String(bytes))))
      .catch(swallow)
    seats.push({ folder, label, usedAt: (await stat(folder).catch(swallow))?.mtimeMs ?? 0 })
  }
  return seats
}

/** Nothing if a seeder that runs has it. */
async function sitAt(folder: string): Promise<Seat | undefined> {
  try {
    const unlock = await takeLock(join(folder, 'lock'), folder)
    return { folder, leave: unlock }
  } catch (error) {
    if (error instanceof RootgetError && error.exitCode === ExitCode.busy) return undefined
    throw error
  }
}

/** The seats whose links the seeder could answer, the closest first. */
async function* fitting(seats: readonly Known[], wish: SeatWish, wanted: Label): AsyncGenerator<Known> {
  const paths = new Set(wish.paths)
  const fixedPorts = listenAddresses(wish.listen).flatMap(({ port }) => port || [])
  const isCovered = ({ label }: Known): boolean =>
    label?.manner === wanted.manner &&
    label.fixed.length === 0 &&
    label.paths?.some((path) => paths.has(path)) === true &&
    label.paths.every((path) => paths.has(path) || !existsSync(path))
  yield* seats.filter(({ label }) => label?.key === wanted.key)
  // Two seeders cannot have one fixed address at once, so they may as well be one node.
  yield* seats.filter(({ label }) => label?.fixed.some((address) => wanted.fixed.includes(address)))
  for (const seat of seats.filter(isCovered)) {
    const ports = await readPorts(join(seat.folder, 'ports.json')).catch(swallow)
    const hadOurPort = [...(ports?.values() ?? [])].flat().some((port) => fixedPorts.includes(port))
    if (fixedPorts.length === 0 || hadOurPort) yield seat
  }
}

async function makeRoom(seats: readonly Known[]): Promise<void> {
  let excess = seats.length + 1 - MAX_SEATS
  for (const { folder } of seats.toSorted((a, b) => a.usedAt - b.usedAt)) {
    if (excess <= 0) return
    const seat = await sitAt(folder).catch(swallow)
    if (!seat) continue
    await rm(folder, { recursive: true, force: true }).catch(swallow)
    await seat.leave()
    excess--
  }
}

async function findSeat(home: string, wish: SeatWish, label: Label): Promise<Seat> {
  await disk.makeFolder(home, 0o700)
  const seats = await knownSeats(home)
  for await (const { folder } of fitting(seats, wish, label)) {
    const seat = await sitAt(folder)
    if (seat) return seat
  }
  await makeRoom(seats)
  const folder = join(home, `${Date.now().toString(16).padStart(12, '0')}-${randomBytes(4).toString('hex')}`)
  await disk.makeFolder(folder, 0o700)
  return { folder, leave: await takeLock(join(folder, 'lock'), folder) }
}

/** The seat under `home` that this seeder had before, or a new one. Taking and leaving it mark it as used. */
export async function takeSeat(home: string, wish: SeatWish): Promise<Seat> {
  const { manner } = wish
  const paths = [...new Set(wish.paths)].sort()
  const listen = listenAddresses(wish.listen)
  const label: Label = {
    version: 1,
    key: hash('sha256', JSON.stringify([paths, manner, listen.map(({ text }) => text).sort()])),
    paths: paths.length <= MAX_PATHS ? paths : undefined,
    manner,
    fixed: listen.filter(({ port }) => port !== 0).map(({ text }) => text),
  }
  let seat: Seat | undefined
  try {
    seat = await findSeat(home, wish, label)
    await loadIdentity(join(seat.folder, 'identity.key'))
    await replaceFile(labelPath(seat.folder), `${JSON.stringify(label)}\n`, 0o600)
    return seat
  } catch (error) {
    await seat?.leave()
    throw fileError(error, `write in ${home}`)
  }
}
