// The identity and port of a `seed` that has no state folder of its own.
import { realpath } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import type { ClientOptions } from '../../client.js'
import { takeSeat, type Seat } from '../../net/peer/seats.js'
import { swallow } from '../../util/debug-log.js'
import { messageOf, UsageError } from '../../util/errors.js'
import { isWithin } from '../../util/paths.js'
import { defaultStateFolder, note } from '../common.js'
import type { SchemeFlags } from '../scheme-options.js'

/** Nothing, after a note, if none can be kept. `paths` are absolute. */
export async function seatFor(
  paths: readonly string[],
  { scheme, leafSize }: SchemeFlags,
  { listen, swarmKey }: ClientOptions,
): Promise<Seat | undefined> {
  const without = (why: string): undefined =>
    void note(`these links end with this run: ${why}. With --state DIR they last`)
  try {
    const state = await defaultStateFolder()
    const real = (await realpath(state).catch(swallow)) ?? resolve(state)
    if (paths.some((path) => isWithin(path, real)))
      return without(`an identity kept in ${state} would be served too`)
    const manner = JSON.stringify({ scheme, leafSize, isKeyed: swarmKey !== undefined })
    return await takeSeat(join(state, 'seeds'), { paths, manner, listen })
  } catch (error) {
    if (error instanceof UsageError) throw error
    return without(messageOf(error))
  }
}
