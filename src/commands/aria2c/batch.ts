// aria2c without RPC: one file set, run to its end.
import { hash, randomBytes } from 'node:crypto'
import { Client } from '../../client.js'
import { clientOptions } from '../../options/requests.js'
import { optionsOf } from '../../options/texts.js'
import { interruptSignal } from '../common.js'
import { openTypedDevice } from '../get/outlet.js'
import { fetchAll, seedAll } from '../get/run.js'
import type { Context } from './context.js'
import { Aria2Entry, type Batch } from './entry.js'
import type { Unfinished } from './session.js'

export async function runBatch(context: Context): Promise<void> {
  const { flags, requests, screen, outcomes } = context
  const salt = randomBytes(8).toString('hex')
  // Made from its place in the list, so that the ids of a long list need not be kept.
  const gidAt = (index: number): string => hash('sha256', `${salt} ${index}`).slice(0, 16)
  const isComplete = new Uint8Array(requests.count)

  function* unfinished(): Generator<Unfinished> {
    let index = 0
    for (const { inputs, flags: own } of requests) {
      if (!isComplete[index])
        yield {
          uris: inputs,
          options: { gid: gidAt(index), ...optionsOf({ ...own, dryRun: undefined }, 'session') },
        }
      index++
    }
  }

  function* entries(batch: Batch): Generator<Aria2Entry> {
    let next = 0
    for (const { inputs, flags: own } of requests) {
      const index = next++
      const onComplete = (): void => void (isComplete[index] = 1)
      yield new Aria2Entry({ gid: own.gid ?? gidAt(index), given: inputs, flags: own, onComplete }, batch)
    }
  }

  context.keepSession(unfinished)
  await context.onReady()
  if (requests.count === 0) return screen.print(['No files to download.'])
  const device = flags.dryRun ? undefined : await openTypedDevice(flags)
  const client = new Client({ ...clientOptions(flags), onNote: (text) => screen.say('notice', text) })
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
