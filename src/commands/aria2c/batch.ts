// aria2c without RPC: one file set, run to its end.
import { hash, randomBytes } from 'node:crypto'
import { Client } from '../../client.js'
import type { Entry } from '../../download/file-set.js'
import { clientOptions } from '../../options/requests.js'
import { withListenPort } from '../../options/topics/torrent.js'
import { interruptSignal } from '../common.js'
import { openTypedDevice } from '../get/outlet.js'
import { Remaining } from '../get/remaining.js'
import { fetchAll, seedAll } from '../get/run.js'
import type { Context } from './context.js'
import { Aria2Entry, type Batch } from './entry.js'

export async function runBatch(context: Context): Promise<void> {
  const { flags, requests, screen, outcomes } = context
  const salt = randomBytes(8).toString('hex')
  // Made from its place in the list, so that the ids of a long list need not be kept.
  const gidAt = (index: number): string => hash('sha256', `${salt} ${index}`).slice(0, 16)
  const remaining = new Remaining(requests, 'session')

  function* entries(batch: Batch): Generator<Entry, void> {
    let next = 0
    for (const { inputs, flags: own } of requests) {
      const index = next++
      const entry = new Aria2Entry({ gid: own.gid ?? gidAt(index), given: inputs, flags: own }, batch)
      // A dry run leaves the download to be done.
      yield own.dryRun ? entry : remaining.watch(entry, index)
    }
  }

  context.keepSession(() => remaining.list(gidAt))
  await context.onReady()
  if (requests.count === 0) return screen.print(['No files to download.'])
  const device = flags.dryRun ? undefined : await openTypedDevice(flags)
  const client = new Client({
    ...clientOptions(withListenPort(flags)),
    onNote: (text) => screen.say('notice', text),
  })
  const batch: Batch = { client, screen, outcomes, device, running: new Set(), seedings: [] }
  screen.say('notice', `Downloading ${requests.count} item(s)`)
  screen.follow(() => [...batch.running].map((entry) => entry.item()))
  try {
    await fetchAll(entries(batch), flags.maxConcurrentDownloads)
    if (!interruptSignal().aborted) await seedAll(batch.seedings, client, flags)
  } finally {
    await client.close()
  }
}
