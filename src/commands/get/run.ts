import { Client } from '../../client.js'
import { FileSet } from '../../download/file-set.js'
import { clientOptions, interruptSignal, untilSeeded, type Flags } from '../common.js'
import { GetEntry, type Run } from './entry.js'
import { Progress } from './progress.js'
import { requestsOf, type Request } from './requests.js'

function fetchAll(requests: Iterable<Request>, width: number | undefined, run: Run): Promise<void> {
  const rest = requests[Symbol.iterator]()
  const set = new FileSet({
    width: () => width,
    next() {
      const request = rest.next()
      return request.done ? undefined : new GetEntry(request.value.inputs, request.value.flags, run)
    },
  })
  if (interruptSignal().aborted) set.stop()
  interruptSignal().addEventListener('abort', () => set.stop())
  return set.drain()
}

export async function get(targets: string[], given: Flags): Promise<void> {
  const seed = given.seed ?? (Boolean(given.seedTime) || given.seedRatio !== undefined)
  const flags = { ...given, seed }
  const requests = await requestsOf(targets, flags)
  const progress = new Progress(flags.quiet ?? false)
  const client = new Client({ ...clientOptions(flags), onNote: (text) => progress.say([text]) })
  const run: Run = { client, progress, seedings: [], unshared: given.seed === false, saved: 0 }
  try {
    await fetchAll(requests, flags.maxConcurrentDownloads, run)
    progress.stop()
    if (run.seedings.length === 0) return
    progress.say(['seeding: Ctrl-C stops'])
    const size = run.seedings.reduce((sum, seeding) => sum + seeding.size, 0)
    await untilSeeded(
      flags,
      () => ({ size, uploadedBytes: client.totals().uploadedBytes }),
      interruptSignal(),
    )
  } finally {
    progress.stop()
    await client.close()
  }
}
