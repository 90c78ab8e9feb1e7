import { VERSION } from '../util/package.js'
import type { Services } from './services.js'

type Values = number | Record<string, number>

/** Makes the text for `/metrics`. The library loads at the first scrape, since most daemons get none. */
export async function metricsOf({ client, queue, holdings, collections }: Services): Promise<string> {
  const { Counter, Gauge, Registry } = await import('prom-client')
  const registry = new Registry()
  const add = (name: string, help: string, values: Values, label = ''): void => {
    const settings = { name, help, labelNames: label ? [label] : [], registers: [registry] }
    const metric = name.endsWith('_total') ? new Counter(settings) : new Gauge(settings)
    if (typeof values === 'number') return metric.inc(values)
    for (const [value, amount] of Object.entries(values)) metric.inc({ [label]: value }, amount)
  }
  const tally = (names: string[], found: string[]): Values =>
    Object.fromEntries(names.map((name) => [name, found.filter((each) => each === name).length]))

  const totals = client.totals()
  const sources = queue
    .active()
    .flatMap((job) => job.download?.status().sources.map(({ state }) => state) ?? [])
  const folders = collections.views().map(({ status }) => status)
  const { user, system } = process.cpuUsage()

  add('rootget_build_info', 'The running version.', { [VERSION]: 1 }, 'version')
  add('rootget_downloads', 'Listed downloads.', queue.counts(), 'status')
  add('rootget_downloads_ended_total', 'Downloads that have stopped.', queue.ended, 'status')
  add('rootget_received_bytes_total', 'Bytes from mirrors and peers.', totals.receivedBytes)
  add('rootget_uploaded_bytes_total', 'Bytes served to others.', totals.uploadedBytes)
  const states = ['active', 'idle', 'resting', 'set-aside', 'lied']
  add('rootget_sources', 'Sources of active downloads.', tally(states, sources), 'state')
  add('rootget_holdings', 'Files in the holdings index.', holdings.count)
  add(
    'rootget_folders',
    'Seeded and followed folders.',
    tally(['starting', 'active', 'error'], folders),
    'status',
  )
  add('process_cpu_seconds_total', 'User and system CPU time.', (user + system) / 1e6)
  add('process_resident_memory_bytes', 'Resident memory.', process.memoryUsage.rss())
  add('process_start_time_seconds', 'When the daemon started.', Math.round(performance.timeOrigin / 1000))
  return registry.metrics()
}
