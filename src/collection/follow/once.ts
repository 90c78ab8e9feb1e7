import type { Client } from '../../client.js'
import { log } from '../../util/debug-log.js'
import { Holdings } from '../holdings/holdings.js'
import { PartialHoldingsError } from '../holdings/own-tree.js'
import { follow, type FollowOptions } from './follow.js'
import { UnsettledError } from './settled.js'

/**
 * Brings a folder up to date, for a node that does nothing else. If the mirror is as the last run left it, the work
 * grows with the change and not with the mirror.
 */
export async function followOnce(
  client: Client,
  stateFolder: string,
  link: string,
  options: FollowOptions,
): Promise<void> {
  async function run(isPartial: boolean): Promise<void> {
    const holdings = await Holdings.open(client, stateFolder, { onNote: options.onNote, isPartial })
    try {
      await client.listen()
      await (
        await follow(client, holdings, link, { ...options, once: true })
      ).done
    } finally {
      await holdings.close()
    }
  }
  try {
    await run(true)
  } catch (error) {
    if (!(error instanceof UnsettledError || error instanceof PartialHoldingsError)) throw error
    log('info', 'follow', () => `looking at every file: ${error.message}`)
    await run(false)
  }
}
