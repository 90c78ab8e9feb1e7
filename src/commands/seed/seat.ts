// The identity and port of a `seed` that has no state folder of its own.
import { realpath } from 'node:fs/promises'
import { join, relative, resolve, sep } from 'node:path'
import type { ClientOptions } from '../../client.js'
import { takeSeat, type Seat } from '../../net/peer/seats.js'
import { swallow } from '../../util/debug-log.js'
import { messageOf, UsageError } from '../../util/errors.js'
import { isWithin } from '../../util/paths.js'
import { defaultStateFolder, note } from '../common.js'
import type { SchemeFlags } from '../scheme-options.js'

async function seatsFolder(): Promise<string> {
  const state = await defaultStateFolder()
  return join((await realpath(state).catch(swallow)) ?? resolve(state), 'seeds')
}

/** The patterns that keep the seats, which hold private keys, out of what `folder` serves. */
export async function seatsIn(folder: string): Promise<string[]> {
  const [real, seats] = await Promise.all([realpath(folder), seatsFolder()])
  if (real === seats || !isWithin(real, seats)) return []
  const path = relative(real, seats).split(sep).join('/')
  return [`/${path.replace(/[*[\]{}\\]/g, '?')}`]
}

/** Nothing, after a note, if none can be kept. `paths` are absolute. */
export async function seatFor(
  paths: readonly string[],
  { scheme, leafSize }: SchemeFlags,
  { listen, swarmKey }: ClientOptions,
): Promise<Seat | undefined> {
  const without = (why: string): undefined =>
    void note(`these links end with this run: ${why}. With --state DIR they last`)
  try {
    const seats = await seatsFolder()
    if (paths.some((path) => isWithin(path, seats)))
      return without(`their identity would be kept in ${seats}, inside what is served`)
    const manner = JSON.stringify({ scheme, leafSize, isKeyed: swarmKey !== undefined })
    return await takeSeat(seats, { paths, manner, listen })
  } catch (error) {
    if (error instanceof UsageError) throw error
    return without(messageOf(error))
  }
}
