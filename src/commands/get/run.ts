import { Client } from '../../client.js'
import { FileSet, type Entry } from '../../download/file-set.js'
import type { Seeding } from '../../download/types.js'
import { sizeText } from '../../util/format.js'
import { clientOptions, interruptSignal, note, untilSeeded, type Flags } from '../common.js'
import { holdHeap } from '../heap.js'
import { GetEntry, type Run } from './entry.js'
import { Failures } from './failures.js'
import { openTypedDevice } from './outlet.js'
import { Progress } from './progress.js'
import type { Remaining } from './remaining.js'
import { requestsOf, type Requests } from './requests.js'
import { Tally } from './tally.js'

/** Runs entries through one file set, until they end or a signal comes. */
export function fetchAll(entries: Iterator<Entry, void>, width: number | undefined): Promise<void> {
  holdHeap()
  const set = new FileSet({ width: () => width, next: () => entries.next().value ?? undefined })
  if (interruptSignal().aborted) set.stop()
  interruptSignal().addEventListener('abort', () => set.stop())
  return set.drain()
}

/** Serves what was fetched, until `--seed-time` or `--seed-ratio` is reached or a signal comes. */
export async function seedAll(seedings: readonly Seeding[], client: Client, flags: Flags): Promise<void> {
  if (seedings.length === 0) return
  const size = seedings.reduce((sum, seeding) => sum + seeding.size, 0)
  await untilSeeded(flags, () => ({ size, uploadedBytes: client.totals().uploadedBytes }), interruptSignal())
}

function* entriesOf(requests: Requests, run: Run, remaining?: Remaining): Generator<Entry, void> {
  let index = 0
  for (const { inputs, flags } of requests) {
    const entry = new GetEntry(inputs, flags, run)
    yield remaining?.watch(entry, index++) ?? entry
  }
}

async function fetchRequests(requests: Requests, run: Run, flags: Flags): Promise<void> {
  const { saveSession, maxConcurrentDownloads } = flags
  if (!saveSession) return fetchAll(entriesOf(requests, run), maxConcurrentDownloads)
  const [{ Remaining }, { Session }] = await Promise.all([import('./remaining.js'), import('./session.js')])
  const remaining = new Remaining(requests, 'list')
  await fetchAll(entriesOf(requests, run, remaining), maxConcurrentDownloads)
  await new Session(saveSession, {}, () => remaining.list()).save()
}

export async function get(targets: string[], given: Flags): Promise<void> {
  const seed = given.seed ?? (Boolean(given.seedTime) || given.seedRatio !== undefined)
  const flags = { ...given, seed }
  if (flags.stopWithProcess)
    (await import('./stop-with-process.js')).stopWithProcess(flags.stopWithProcess, note)
  if (targets.some((target) => /^\s*rootget:catalog/i.test(target)))
    return (await import('./catalogue.js')).getCatalogue(targets, flags)
  const requests = await requestsOf(targets, flags)
  const device = await openTypedDevice(flags)
  const progress = new Progress(flags.quiet ?? false)
  const client = new Client({ ...clientOptions(flags), onNote: (text) => progress.say([text]) })
  const tally = new Tally(requests.count, flags.inputFile !== undefined, targets)
  progress.set = { tally, speed: () => client.totals().speed }
  const run: Run = {
    client,
    progress,
    device,
    seedings: [],
    unshared: given.seed === false,
    tally,
    failures: new Failures(progress, tally),
  }
  try {
    await fetchRequests(requests, run, flags)
    progress.stop()
    if (tally.hasSummary && !flags.quiet)
      progress.say((await import('./summary.js')).summaryLines(tally, given))
    if (run.seedings.length > 0) progress.say(['seeding: Ctrl-C stops'])
    await seedAll(run.seedings, client, flags)
    if (run.seedings.length > 0) progress.say([`uploaded ${sizeText(client.totals().uploadedBytes)}`])
  } finally {
    progress.stop()
    await client.close()
  }
}
