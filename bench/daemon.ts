// A daemon with 10,000 holdings and 100 queued downloads: how soon it answers, and what it costs at rest.
import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { launchDaemon } from '../test/support/daemon.js'
import { startMirror } from '../test/support/mirror.js'
import { until } from '../test/support/process.js'
import { usageOf } from '../test/support/usage.js'
import { median, printTable, scratchFolder } from './measure.js'

const [HOLDINGS, QUEUED, REST_SECONDS] = [10_000, 100, 90]

export async function run(): Promise<void> {
  const [state, dir] = [scratchFolder(), scratchFolder()]
  mkdirSync(join(dir, 'set'))
  for (let n = 0; n < HOLDINGS; n++) writeFileSync(join(dir, 'set', String(n)), `file ${n}`)
  // Five downloads are active and wait on this mirror; the rest wait their turn.
  const busy = await startMirror({ handler: (exchange) => exchange.reply(503, { 'retry-after': '500' }) })
  let daemon = await launchDaemon(state, dir)
  try {
    await daemon.call('rootget.seed', 'set')
    await until(
      async () => (await daemon.call('rootget.listFolders'))[0].status === 'active',
      'the folder',
      300_000,
    )
    for (let n = 0; n < QUEUED; n++)
      await daemon.call('aria2.addUri', [
        `magnet:?xt=urn:fuchsia:${String(n).padStart(64, '0')}&xl=1000&dn=${n}`,
        busy.urlOf(String(n)),
      ])
    const starts = []
    for (let round = 0; round < 5; round++) {
      await daemon.stop()
      const started = performance.now()
      daemon = await launchDaemon(state, dir)
      const { holdings, downloads } = await daemon.call('rootget.getStatus')
      starts.push((performance.now() - started) / 1000)
      if (holdings !== HOLDINGS || downloads.active + downloads.waiting !== QUEUED)
        throw new Error('the daemon lost something')
    }
    await sleep(20_000)
    const before = usageOf(daemon.child.pid!)
    await sleep(REST_SECONDS * 1000)
    const { cpuSeconds, files, sockets, memoryMiB } = usageOf(daemon.child.pid!)
    printTable([
      {
        'Answers after': `${median(starts).toFixed(2)} s`,
        'At rest': `${((100 * (cpuSeconds - before.cpuSeconds)) / REST_SECONDS).toFixed(2)}% of a core`,
        'Open files and sockets': files + sockets,
        Memory: `${memoryMiB} MiB`,
      },
    ])
  } finally {
    await Promise.all([daemon.stop(), busy.close()])
  }
}
